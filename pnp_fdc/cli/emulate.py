"""Serve a scenario's plant over its rig's protocol, to rehearse with."""

import argparse
import signal
import threading
from contextlib import ExitStack

from pnp_fdc.cli import options
from pnp_fdc.errors import DesignRefusedError, InputError
from pnp_fdc.processes import discovery
from pnp_fdc.processes.dds_profile import Tuning
from pnp_fdc.processes.layout import is_fast
from pnp_fdc.results.wording import counted
from pnp_fdc.rigs.clock import Clock, SimulatedClock
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.external_controller import ExternalController
from pnp_fdc.rigs.serving import Server
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.scenario.rig import Modbus, Rig, Topics


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario with a `rig` section")
    options.add_randomness(parser)
    parser.add_argument(
        "--delay",
        type=options.number(float, 0),
        metavar="SECONDS",
        help="the real actuation delay (default: the declared one)",
    )
    parser.add_argument(
        "--publish-clock",
        action="store_true",
        help="keep a time of its own and publish it on /clock, for `run --use-sim-time`",
    )
    parser.add_argument(
        "--speed",
        type=options.number(float, 0, strictly=True),
        metavar="FACTOR",
        help="run so many times as fast as real time; it implies --publish-clock",
    )
    options.add_namespace(parser)
    options.add_discovery(parser)


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    if not scenario.rigs:
        raise InputError(
            f"{args.scenario}: there is no `rig` section to serve. "
            "Add one, such as `rig: {protocol: ros, delay: 0.01}`."
        )
    emulator = Emulator(scenario, args.seed, args.noise, args.delay, _announce)
    controller = _controller(scenario) if scenario.monitor_only else None
    simulated = args.publish_clock or args.speed is not None
    clock, stop = SimulatedClock() if simulated else Clock(), threading.Event()
    with ExitStack() as opened:
        for number in (signal.SIGINT, signal.SIGTERM):
            opened.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        if simulated or any(isinstance(rig.wire, Topics) for rig in scenario.rigs):
            # Imported here so that only topics need ROS.
            from pnp_fdc.nodes.topic_emulator import emulator_topics

            dds = discovery.reach(args.discovery), Tuning(fast=is_fast(scenario))
            topics = opened.enter_context(emulator_topics(clock, simulated, args.ros, *dds))
            server = Server(emulator, clock, *topics)
        else:
            server = Server(emulator, clock)
        opened.callback(server.close)
        for rig in scenario.rigs:
            print(f"Serving {counted(len(rig.subsystems), 'subsystem')} {_where(rig)}.")
            for direction, channels in (("read", rig.read), ("write", rig.write)):
                places = ", ".join(f"{c.label} {c.place}" for c in channels)
                print(f"  {direction}: {places or 'nothing'}")
        print("Ready. Ctrl-C stops it.", flush=True)
        if controller:
            emulator.start_with(controller, clock.now())
        elif scenario.monitor_only:
            emulator.start(clock.now())
        server.serve_until(stop, args.speed or 1.0)
    if emulator.late or server.skipped:
        print(
            f"This machine was too slow at times: it applied {counted(emulator.late, 'command')} "
            f"late, and left out {counted(server.skipped, 'reading')}."
        )
    return 0


def _controller(scenario: Scenario) -> ExternalController | None:
    try:
        return ExternalController(scenario)
    except DesignRefusedError as error:
        print(f"The inputs stay at their set-points, since no controller exists:\n{error}")
        return None


def _announce(seconds: float, what: str) -> None:
    print(f"{seconds:9.3f} s  {what}", flush=True)


def _where(rig: Rig) -> str:
    wire = rig.wire
    if isinstance(wire, Topics):
        return "on ROS topics"
    protocol = "Modbus TCP" if isinstance(wire, Modbus) else "UDP"
    return f"over {protocol} at {wire.address[0]}:{wire.address[1]}"
