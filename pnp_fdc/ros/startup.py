"""Starting ROS in a process, so that DDS reaches as far as was asked and no further."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import rclpy
from rclpy.context import Context
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import get_rmw_implementation_identifier

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.processes import dds_profile, discovery
from pnp_fdc.processes.dds_profile import LOOPBACK, Tuning
from pnp_fdc.ros.rclpy_internals import require_internals

_FOLDER_PREFIX = "pnp_fdc-dds-"


@contextmanager
def tool_variables(reach: str) -> Iterator[dict[str, str]]:
    """The environment that gives a ROS tool our reach. It must end before this context does."""
    with tempfile.TemporaryDirectory(prefix=_FOLDER_PREFIX) as folder:
        yield _dds_settings(reach, Tuning(few=False), Path(folder)).variables


def _dds_settings(reach: str, tuning: Tuning, folder: Path) -> discovery.DdsSettings:
    """Asking for the middleware's name loads it, so its release can be seen."""
    release = dds_profile.loaded_release(get_rmw_implementation_identifier())
    return discovery.dds_settings(reach, release, tuning, folder)


class RosStartup:
    """It initializes ROS. Call `finish` as soon as the first node exists, before any other socket.

    DDS reads its settings from the environment as that node is made. They are there only until
    then, since a process that inherited the range without the profile would multicast.
    """

    def __init__(
        self,
        reach: str,
        tuning: Tuning | None = None,
        arguments: Sequence[str] = (),
        context: Context | None = None,
    ) -> None:
        require_internals()
        with ExitStack() as undo:
            folder = undo.enter_context(tempfile.TemporaryDirectory(prefix=_FOLDER_PREFIX))
            self._settings = _dds_settings(reach, tuning or Tuning(), Path(folder))
            for name, value in self._settings.variables.items():
                undo.callback(_set_variable, name, os.environ.get(name))
                _set_variable(name, value)
            try:
                rclpy.init(
                    args=["--ros-args", *arguments],
                    context=context,
                    signal_handler_options=SignalHandlerOptions.NO,
                )
            except RuntimeError as error:
                reason = f"ROS does not start with these arguments and settings: {error}"
                raise InputError(reason) from None
            self._undo = undo.pop_all()

    def finish(self) -> None:
        """Fast DDS only logs a profile that it cannot read, so its sockets are checked too."""
        self._undo.close()
        dds_profile.enlarge_receive_buffers()
        names = [own.getsockname() for own in dds_profile.udp_sockets()]
        addresses = {address for address, port in names if port}  # one without a port is unbound
        if self._settings.on_loopback and (others := addresses - {LOOPBACK}):
            raise PnpFdcError(
                f"Fast DDS did not take the profile that keeps it on loopback, and listens at "
                f"{', '.join(sorted(others))}. Give it a profile of your own: see docs/networks.md."
            )


@contextmanager
def hidden_node(kind: str, namespace: str, reach: str | None) -> Iterator[Node]:
    """For a command that joins a running network. `reach` is the user's `--discovery`.

    Its name hides it, as that of the ros2 command's nodes does, and it serves nothing.
    """
    startup = RosStartup(discovery.reach(reach))
    node = Node(
        f"_{kind}_{os.getpid()}",
        namespace=namespace,
        start_parameter_services=False,
        enable_rosout=False,
        parameter_overrides=[Parameter("start_type_description_service", value=False)],
    )
    try:
        startup.finish()
        yield node
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
