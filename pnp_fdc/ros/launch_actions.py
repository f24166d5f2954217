"""What the launch files share: their arguments, and a plan's processes as `launch_ros` actions."""

import argparse
import atexit
import os
import shutil
from collections.abc import Callable, Sequence
from typing import Any

from launch.actions import ExecuteProcess, LogInfo, Shutdown
from launch_ros.actions import Node

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.processes.launcher import GRACE, RECORDER_GRACE, Lives
from pnp_fdc.processes.layout import PLANT, RECORDER, Process, Session

_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class Arguments:
    """A launch's arguments, which all come as text."""

    def __init__(self, context: Any) -> None:
        self._values: dict[str, str] = context.launch_configurations

    def text(self, name: str) -> str:
        return self._values[name]

    def flag(self, name: str) -> bool:
        if (value := _TRUTH.get(self.text(name).lower())) is None:
            raise InputError(f"{name}: {self.text(name)!r} is neither true nor false.")
        return value

    def number(self, name: str, parse: Callable[[str], float]) -> float:
        try:
            return parse(self.text(name))
        except argparse.ArgumentTypeError as error:
            raise InputError(f"{name}: {error}.") from error


class Actions:
    """It keeps the rules of `pnp-fdc run`. An error raised in a handler fails the launch."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._running = set(session.processes)
        self._failure = ""
        atexit.register(shutil.rmtree, session.scratch, ignore_errors=True)

    def processes(self) -> list[Any]:
        return [self.process(process) for process in self._session.processes]

    def process(
        self, process: Process, then: Sequence[Any] = (), lives: Lives | None = None
    ) -> Any:
        """`then` follows its clean end. Launch's own `respawn` would also follow a clean end."""
        session = self._session
        counted = lives or Lives(process, restarts=session.restarts)

        def on_exit(event: Any, context: Any) -> list[Any]:
            code = event.returncode
            if not context.is_shutdown and counted.another(code):
                again = self.process(process, then, counted)
                return [LogInfo(msg=f"Starting {process.name} again."), again]
            self._running.discard(process)
            if code and (process == RECORDER or not context.is_shutdown):
                self._failure = self._failure or f"{process.name} ended with code {code}."
            if self._failure and not self._running:
                raise PnpFdcError(self._failure)
            if context.is_shutdown:
                return []
            if process == PLANT or (code and process != RECORDER):
                return [Shutdown(reason=self._failure or "the run is over")]
            return list(then)

        return Node(
            package="pnp_fdc",
            executable="host",
            exec_name=process.name,
            arguments=process.arguments([*session.options, "--parent", str(os.getpid())]),
            on_exit=on_exit,
            **self._common(RECORDER_GRACE if process == RECORDER else GRACE),
        )

    def tool(self, name: str, command: list[str], *, ends_launch: bool) -> Any:
        def on_exit(event: Any, context: Any) -> list[Any]:
            if event.returncode and not context.is_shutdown:
                self._failure = self._failure or f"{name} ended with code {event.returncode}."
            over = ends_launch and not context.is_shutdown
            return [Shutdown(reason=f"{name} has ended")] if over else []

        return ExecuteProcess(
            cmd=command, name=name, on_exit=on_exit, **self._common(RECORDER_GRACE)
        )

    def _common(self, grace: float) -> dict[str, Any]:
        return {
            "additional_env": self._session.environment,
            "output": "screen",
            "sigterm_timeout": str(grace),
        }
