"""The executable `host`: one process of a network, with the nodes that its command line names."""

import argparse
import gc
import os
import shutil
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.processes import dds_profile, discovery, ros_arguments
from pnp_fdc.processes.launcher import end_with
from pnp_fdc.processes.layout import SCRATCH_PREFIX, Process, is_fast, is_large
from pnp_fdc.processes.shutdown_timeout import exit_soon
from pnp_fdc.processes.starting import STOP_SIGNALS

ROLES = ("plant", "supervisor", "recorder", "controller", "diagnoser", "ready")
# A sample of a large network holds more objects than the default, so each would start a collection.
_YOUNG_OBJECTS = 10_000


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="host", description=__doc__)
    parser.add_argument("roles", nargs="+", choices=ROLES)
    parser.add_argument("--subsystems", nargs="+", default=[])
    parser.add_argument("--folder", type=Path, required=True, help="holds scenario.yaml")
    parser.add_argument("--out", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--noise", default="uniform")
    parser.add_argument("--lockstep", action="store_true")
    parser.add_argument("--replay", action="store_true")
    parser.add_argument("--no-bag", dest="bag", action="store_false")
    parser.add_argument("--use-sim-time", action="store_true")
    parser.add_argument("--direct", action="store_true", help="its nodes talk without DDS")
    parser.add_argument("--crowded", action="store_true", help="it is one of many processes")
    parser.add_argument("--namespace", default="")
    parser.add_argument("--parent", type=int, help="end when this process does")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    try:
        words, ros = ros_arguments.split(sys.argv[1:] if argv is None else argv)
        args = parser.parse_args(words)
        args.namespace, args.ros = ros_arguments.joined(ros.namespace, args.namespace), ros
    except InputError as error:
        parser.error(str(error))
    caught: list[int] = []
    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: caught.append(received))
    if args.parent and not end_with(args.parent):
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ExitStack() as leaving:
        code = _outcome(args, caught, leaving)
        # Python drops our handlers as it exits, and DDS has still to announce its leaving.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        orphaned = args.parent and args.parent != os.getppid()
        if orphaned and args.folder.name.startswith(SCRATCH_PREFIX):
            shutil.rmtree(args.folder, ignore_errors=True)
        exit_soon(code)
    return code


def _outcome(args: argparse.Namespace, caught: list[int], leaving: ExitStack) -> int:
    try:
        _serve(args, caught, leaving)
    except PnpFdcError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except Exception:
        traceback.print_exc()
        return 1
    # A process that is told to end by itself, while its network runs on, should be started again.
    alone = signal.SIGTERM in caught and args.parent == os.getppid()
    return 128 + signal.SIGTERM if alone and not {"plant", "recorder"} & set(args.roles) else 0


def _serve(args: argparse.Namespace, caught: list[int], leaving: ExitStack) -> None:
    """Run the nodes and save their work. Taking them off DDS is left to `leaving`."""
    # Each role imports only what it runs: a network starts dozens of these processes at once.
    import rclpy

    from pnp_fdc.results.folder import load_folder_scenario
    from pnp_fdc.ros.process_context import ProcessContext, Settings
    from pnp_fdc.ros.startup import RosStartup

    scenario = load_folder_scenario(args.folder)
    if "plant" in args.roles:
        leaving.enter_context(discovery.reserve(args.namespace))
    many = is_large(scenario) and ("supervisor" in args.roles or len(args.subsystems) > 1)
    port = dds_profile.reserve_service_port(discovery.domain(), leaving) if many else None
    tuning = dds_profile.Tuning(is_fast(scenario), not args.crowded, port)
    startup = RosStartup(discovery.inherited_reach(), tuning, args.ros.passed)
    process = ProcessContext(
        Settings(
            *(args.folder, args.out, args.seed, args.noise, args.lockstep, args.replay, args.bag),
            namespace=args.namespace,
            # A replay's deadlines are in real time. Only its supervisor's stamps follow the bag.
            use_sim_time="supervisor" in args.roles if args.replay else _uses_sim_time(args),
            direct=Process(tuple(args.roles), tuple(args.subsystems)) if args.direct else None,
            ros_arguments=tuple(args.ros.passed),
        ),
        scenario,
        startup,
    )
    leaving.callback(rclpy.try_shutdown)
    leaving.callback(process.close)
    with ExitStack() as closing:
        if args.subsystems:  # it closes after the plant, whose outputs must be made safe first
            from pnp_fdc.ros.causes import CauseSearch

            closing.callback((search := CauseSearch(process)).close)
        if "plant" in args.roles:
            from pnp_fdc.nodes.plant import PlantNode

            closing.enter_context(PlantNode(process))
        if "supervisor" in args.roles:
            from pnp_fdc.nodes.supervisor import SupervisorNode

            SupervisorNode(process)
        if "recorder" in args.roles:
            from pnp_fdc.nodes.recorder import RecorderNode

            closing.callback(RecorderNode(process).close)
            _lower_priority()
        if "ready" in args.roles:
            from pnp_fdc.nodes.readiness import stop_when_ready

            stop_when_ready(process)
        if args.subsystems:
            from pnp_fdc.nodes.newcomer import start_subsystem_nodes

            start_subsystem_nodes(process, args.roles, args.subsystems, search)

        def watch_signals() -> None:
            if caught:
                process.on_signal()

        process.event_loop.every(0.05, watch_signals)
        gc.collect()
        gc.freeze()  # what exists now stays, so the collector need not pause to look at it
        gc.set_threshold(_YOUNG_OBJECTS)
        process.event_loop.run()


def _uses_sim_time(args: argparse.Namespace) -> bool:
    return bool(args.use_sim_time or args.ros.uses_sim_time(f"{args.namespace}/plant"))


def _lower_priority() -> None:
    """Lower the priority of all this process's threads, and keep their waking from preempting."""
    for thread in map(int, os.listdir("/proc/self/task")):
        with suppress(OSError):
            os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + 5)


if __name__ == "__main__":
    sys.exit(main())
