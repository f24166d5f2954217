"""The `pnp-fdc` command: its subcommands, and its errors as exit codes."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from pnp_fdc.cli.requirements import check_versions
from pnp_fdc.errors import PnpFdcError

# Each module has `add_arguments(parser)` and `main(args)`, and is imported only when it is used.
COMMANDS = {
    "new": ("new", "write a commented scenario file to start from"),
    "schema": ("schema", "print the JSON Schema of scenario files, for editors"),
    "design": ("design", "design every subsystem and print its certificate"),
    "simulate": ("simulate", "run the closed loop in one process, without ROS"),
    "run": ("run", "run the closed loop on ROS 2 nodes, in real time"),
    "emulate": ("emulate", "serve a scenario's plant over its rig's protocol"),
    "diagnose": ("diagnose", "run the diagnosers over a bag or a CSV log"),
    "calibrate": ("calibrate", "fit a scenario's parameters and bounds to healthy logs"),
    "replay": ("replay", "play a bag into live diagnosers"),
    "report": ("report", "write a results folder's report.html"),
    "status": ("status", "show how a running network is doing"),
    "watch": ("watch", "serve a live page of a running network or a replay"),
    "unplug": ("switch", "take a subsystem out of a running network"),
    "plug": ("switch", "put a subsystem back into a running network"),
    "set": ("set", "change a reference of a running network"),
    "acknowledge": ("switch", "clear a subsystem's alarm in a running network"),
    "inject": ("inject", "cause a fault, a repair or a load step in a running simulation"),
    "join": ("join", "add new subsystems to a running network"),
}


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small
    try:
        check_versions()
        return _run(sys.argv[1:] if argv is None else argv)
    except PnpFdcError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130


def _imported(name: str) -> ModuleType:
    """What an import makes stays, so the collector need not look at it, then or later."""
    if name in sys.modules:
        return sys.modules[name]
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _run(argv: Sequence[str]) -> int:
    from pnp_fdc.processes import ros_arguments  # it needs the libraries that were just checked

    words, ros = ros_arguments.split(argv)
    parser = argparse.ArgumentParser(
        prog="pnp-fdc",
        description="Keep a network of coupled subsystems within its limits when one breaks.",
        epilog="Exit codes: 0 done, 1 failed while running, 2 bad input, 3 design refused.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module_name, about) in COMMANDS.items():
        command = commands.add_parser(
            name, help=about, description=f"{about[0].upper()}{about[1:]}."
        )
        if words[:1] == [name]:
            module = _imported(f"pnp_fdc.cli.{module_name}")
            module.add_arguments(command)
    args = parser.parse_args(words)
    if "namespace" in args:
        args.namespace = ros.namespace = ros_arguments.joined(ros.namespace, args.namespace)
    args.ros = ros
    if args.command not in ("run", "replay"):  # those know their nodes' parameters
        ros.warn_of_idle({})
    code: int = module.main(args)
    return code
