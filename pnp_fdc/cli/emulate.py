"""Serve a scenario's plant over its rig's protocol, to rehearse with."""

import argparse
import signal
import threading
import time
from contextlib import ExitStack

from pnp_fdc.cli import options
from pnp_fdc.errors import DesignRefusedError, InputError
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.connection import OpenTopics
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.external_controller import ExternalController
from pnp_fdc.rigs.serving import Server
from pnp_fdc.rigs.transport import Transport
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


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    if not scenario.rigs:
        raise InputError(
            f"{args.scenario}: there is no `rig` section to serve. "
            "Add one, such as `rig: {protocol: ros, delay: 0.01}`."
        )
    emulator = Emulator(scenario, args.seed, args.noise, args.delay, _announce)
    controller = _controller(scenario) if scenario.monitor_only else None
    stop = threading.Event()
    with ExitStack() as opened:
        for number in (signal.SIGINT, signal.SIGTERM):
            opened.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        topics: list[OpenTopics] = []

        def open_topics(rig: Rig) -> Transport:
            # Imported here so that only a rig on topics needs ROS.
            from pnp_fdc.nodes.topic_emulator import emulator_topics

            if not topics:
                topics.append(opened.enter_context(emulator_topics(Clock(), False))[0])
            return topics[0](rig)

        server = Server(emulator, open_topics)
        opened.callback(server.close)
        for rig in scenario.rigs:
            print(f"Serving {len(rig.subsystems)} subsystem(s) {_where(rig)}.")
            for direction, channels in (("read", rig.read), ("write", rig.write)):
                places = ", ".join(f"{c.label} {c.place}" for c in channels)
                print(f"  {direction}: {places or 'nothing'}")
        print("Ready. Ctrl-C stops it.", flush=True)
        due = time.monotonic()
        if controller:
            emulator.start_with(controller, due)
        elif scenario.monitor_only:
            emulator.start(due)
        while not stop.is_set():
            server.serve()
            due = max(due + server.period, time.monotonic())
            stop.wait(due - time.monotonic())
    if emulator.late or server.skipped:
        print(
            f"This machine was too slow at times: {emulator.late} commands acted late, "
            f"and {server.skipped} readings were left out."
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
