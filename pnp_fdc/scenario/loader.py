"""The ways in: a file, a text, an addition to a running network, and a single event."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pnp_fdc.scenario.description import Action, Scenario
from pnp_fdc.scenario.digest import digest_of
from pnp_fdc.scenario.document import read_document
from pnp_fdc.scenario.events import read_action, read_seconds
from pnp_fdc.scenario.examples import find_scenario
from pnp_fdc.scenario.hosts import read_hosts
from pnp_fdc.scenario.keys import REACTIONS
from pnp_fdc.scenario.log_section import read_log_section
from pnp_fdc.scenario.network import NetworkBuilder
from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.rig_section import read_rigs
from pnp_fdc.scenario.text import plain_lines, read_text

DWELL_SAMPLES = 5
MIN_SAMPLE_TIME = 1e-12
# The nonlinear MPC has a stage for each, and its memory grows with their square.
MAX_DELAY_SAMPLES = 5_000

_WHEN_UNPLUGGED: tuple[Literal["stands_still", "runs_on"], ...] = ("stands_still", "runs_on")
_CERTIFICATE: tuple[Literal["required", "optional"], ...] = ("required", "optional")


def load_scenario(path: str | Path) -> Scenario:
    """Read and check a scenario file, or the shipped example of that name."""
    found = find_scenario(path)
    return parse_scenario(read_text(found), str(found))


def parse_scenario(text: str, source: str = "scenario") -> Scenario:
    """Check a scenario's text. `source` names it in errors."""
    text = plain_lines(text)
    fields = _open(text, source, "scenario")
    sample_time = read_seconds(fields["sample_time"])
    if sample_time < MIN_SAMPLE_TIME:
        raise fields["sample_time"].error("too short. Give the seconds between two samples.")
    duration = read_seconds(fields["duration"]) if "duration" in fields else None
    if duration is not None and duration < sample_time:
        raise fields["duration"].error(
            f"shorter than one sample of {sample_time:g} s. Give a longer time, in seconds."
        )
    dwell_time = float(f"{DWELL_SAMPLES * sample_time:.12g}")
    network = NetworkBuilder()
    network.add(fields)
    _check_delays(fields, network, sample_time)
    monitor_only = "monitor_only" in fields and fields["monitor_only"].flag()
    rigs = read_rigs(fields["rig"], network, sample_time, monitor_only)
    events = [
        read_action(x, network.subsystems, network.blueprints) for x in fields["events"].items()
    ]
    scenario = Scenario(
        name=fields["name"].word() if "name" in fields else Path(source).stem,
        sample_time=sample_time,
        duration=duration,
        dwell_time=read_seconds(fields["dwell_time"]) if "dwell_time" in fields else dwell_time,
        subsystems=network.subsystems,
        links=tuple(network.links),
        events=tuple(sorted(events, key=lambda event: event.at)),
        hosts=read_hosts(fields["hosts"], network),
        rigs=rigs,
        monitor_only=monitor_only,
        text=text,
        digest=0,
        blueprints=network.blueprints,
        groups=network.groups,
        auto_recover="auto_recover" in fields and fields["auto_recover"].flag(),
        log=read_log_section(fields["log"], network.subsystems),
    )
    if "when_unplugged" in fields:
        rule = fields["when_unplugged"].choice("behaviour", _WHEN_UNPLUGGED)
        scenario = replace(scenario, when_unplugged=rule)
    if "certificate" in fields:
        scenario = replace(scenario, certificate=fields["certificate"].choice("rule", _CERTIFICATE))
    if "on_alarm" in fields:
        scenario = replace(scenario, on_alarm=fields["on_alarm"].choice("reaction", REACTIONS))
    return replace(scenario, digest=digest_of(scenario))


def extend_scenario(scenario: Scenario, text: str, source: str = "addition") -> Scenario:
    """The scenario with more subsystems, which come last and start unplugged."""
    text = plain_lines(text)
    network = NetworkBuilder(
        dict(scenario.blueprints),
        dict(scenario.subsystems),
        dict(scenario.groups),
        list(scenario.links),
    )
    fields = _open(text, source, "addition")
    network.add(fields)
    _check_delays(fields, network, scenario.sample_time)
    for link in network.links[len(scenario.links) :]:
        if link.child in scenario.rig_of:
            raise fields["links"].error(
                f"the rig of '{link.child}' has no channels for a new parent. "
                f"Link one way, from '{link.child}', or restart with a larger scenario."
            )
    return replace(
        scenario,
        subsystems={
            name: subsystem if name in scenario.subsystems else replace(subsystem, plugged=False)
            for name, subsystem in network.subsystems.items()
        },
        links=tuple(network.links),
        additions=(*scenario.additions, text),
        blueprints=network.blueprints,
        groups=network.groups,
    )


def parse_with_additions(text: str, additions: Iterable[str], source: str = "scenario") -> Scenario:
    """A recorded scenario: its own text, and those of the files that joined it."""
    scenario = parse_scenario(text, source)
    for number, addition in enumerate(additions, 1):
        scenario = extend_scenario(scenario, addition, f"{source}, addition {number}")
    return scenario


def parse_action(scenario: Scenario, text: str) -> Action:
    """One entry of `events`, in which `at` is optional."""
    node = Node(read_document(plain_lines(text), "event"), "event")
    return read_action(node, scenario.subsystems, scenario.blueprints, timed=False)


def _check_delays(fields: Fields, network: NetworkBuilder, sample_time: float) -> None:
    for name, node in fields["models"].entries().items():
        for variable in network.blueprints[name].defaults.inputs:
            if (samples := variable.delay / sample_time) > MAX_DELAY_SAMPLES:
                written = node.entries()["inputs"].entries()[variable.name].entries()["delay"]
                raise written.error(
                    f"that is {samples:.6g} samples, past the limit of {MAX_DELAY_SAMPLES}. "
                    "Give it in seconds, or lengthen sample_time."
                )


def _open(text: str, source: str, section: str) -> Fields:
    root = Node(read_document(text, source), source)
    # A later format may have other keys, so its number is the first thing to report.
    version = root.entries().get("format")
    if version is not None and version.number() != 1:
        raise version.error("this version reads format 1. Write `format: 1`, or upgrade pnp_fdc.")
    return root.fields(section)
