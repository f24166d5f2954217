"""Which nodes run in which process. `pnp-fdc run` and the launch files both start this plan."""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.description import Scenario

Layout = Literal["auto", "subsystem", "node", "direct"]
LAYOUTS: tuple[Layout, ...] = ("auto", "subsystem", "node", "direct")
REPLAY_NAMESPACE = "/replay"
SCRATCH_PREFIX = "pnp_fdc-run-"
# In the scratch folder. The copy of the scenario there would otherwise be named after its file.
NAME_FILE = "name"

_MOST_IN_A_PROCESS = 50
_LARGE, _FAST_SECONDS, _FEW_PROCESSES = 32, 0.01, 12
# A DDS domain has ports for 120 participants on a machine. Some are left for tools.
MOST_PROCESSES = 110


@dataclass(frozen=True)
class Process:
    """`roles` are plant, supervisor or recorder, and controller and diagnoser of `subsystems`."""

    roles: tuple[str, ...]
    subsystems: tuple[str, ...] = ()

    @property
    def has_plant(self) -> bool:
        return "plant" in self.roles

    @property
    def name(self) -> str:
        if self.has_plant:
            return "plant"
        span = (self.subsystems[0], self.subsystems[-1]) if self.subsystems else ()
        return "-".join((*dict.fromkeys(span), *(self.roles if len(self.roles) == 1 else ())))

    def publishes(self, topic: str) -> bool:
        """Whether it is the only source of one of the topics that flow each sample."""
        owner, _, kind = topic.strip("/").partition("/")
        if owner == "plant" or kind == "measurement":
            return self.has_plant
        role = "controller" if kind == "command" else "diagnoser"
        return bool(kind) and self.holds(f"{owner}/{role}")

    def holds(self, node: str) -> bool:
        """Whether it runs a node, such as `plant` or `osc1/controller`."""
        owner, _, role = node.rpartition("/")
        return role in self.roles and (not owner or owner in self.subsystems)

    def arguments(self, options: Sequence[str]) -> list[str]:
        """For the `host` executable."""
        return [
            *self.roles,
            *(("--subsystems", *self.subsystems) if self.subsystems else ()),
            *options,
        ]


RECORDER = Process(("recorder",))


def is_large(scenario: Scenario) -> bool:
    """Whether the number of its services weighs on DDS."""
    return len(scenario.subsystems) > _LARGE


def is_fast(scenario: Scenario) -> bool:
    """Whether waking threads and processes takes much of a sample."""
    return scenario.sample_time < _FAST_SECONDS


def is_crowded(processes: Sequence[Process]) -> bool:
    """Whether their announcements to each other weigh on DDS."""
    return len(processes) > _FEW_PROCESSES


def plan(scenario: Scenario, layout: Layout = "auto", host: str | None = None) -> list[Process]:
    """The processes of one machine. The recorder runs beside the plant."""
    if host is not None and host not in scenario.hosts:
        known = f"It has {', '.join(scenario.hosts)}." if scenario.hosts else "It has no 'hosts'."
        raise InputError(f"--host: the scenario names no host {host!r}. {known}")
    here = scenario.hosts[host] if host else ("plant", "supervisor", *scenario.subsystems)
    central: list[str] = [role for role in ("plant", "supervisor") if role in here]
    names = [name for name in here if name in scenario.subsystems]
    recorders = [RECORDER] * ("plant" in here)
    if layout == "direct":
        roles = (*central, *subsystem_roles(scenario) * bool(names))
        return [Process(roles, tuple(names)), *recorders]
    processes = [*(Process((role,)) for role in central), *recorders]
    processes += members(scenario, names, layout)
    if len(processes) > MOST_PROCESSES:
        raise InputError(
            f"--layout {layout} needs {len(processes)} processes, and one machine has DDS ports "
            f"for {MOST_PROCESSES}. Use --layout auto, or spread the network over 'hosts'."
        )
    return processes


def members(scenario: Scenario, names: Sequence[str], layout: Layout = "auto") -> list[Process]:
    roles = subsystem_roles(scenario)
    if layout == "node":
        return [Process((role,), (name,)) for name in names for role in roles]
    count = len(names)
    if layout == "auto":
        cores = len(os.sched_getaffinity(0)) - is_fast(scenario)  # one is then the plant's
        count = min(count, max(min(cores, 16), math.ceil(count / _MOST_IN_A_PROCESS)))
    cuts = [round(index * len(names) / max(count, 1)) for index in range(count + 1)]
    return [Process(roles, tuple(names[a:b])) for a, b in itertools.pairwise(cuts)]


def subsystem_roles(scenario: Scenario) -> tuple[str, ...]:
    return ("diagnoser",) if scenario.monitor_only else ("controller", "diagnoser")


def recorded_topics(scenario: Scenario) -> dict[str, str]:
    """What a bag of this network holds: the type of each topic."""
    found = {
        "/plant/setup": "pnp_fdc/msg/Setup",
        "/plant/state": "pnp_fdc/msg/PlantState",
        "/plant/record": "pnp_fdc/msg/PlantRecord",
        "/events": "pnp_fdc/msg/Event",
        "/causes": "pnp_fdc/msg/Finding",
        "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    }
    for name in scenario.subsystems:
        for kind in ("Measurement", "Command", "Verdict"):
            found[f"/{name}/{kind.lower()}"] = f"pnp_fdc/msg/{kind}"
    return found


def played_topics(scenario: Scenario) -> list[str]:
    """What a replay takes from a bag: what the plant and the controllers said."""
    made_anew = ("/verdict", "/events", "/causes", "/diagnostics", "/plant/setup")
    return [topic for topic in recorded_topics(scenario) if not topic.endswith(made_anew)]


@dataclass(frozen=True)
class Session:
    """A plan that is ready to start: its processes, their common options, and their environment."""

    processes: list[Process]
    options: list[str]
    environment: dict[str, str]
    scratch: Path

    @property
    def restarts(self) -> bool:
        """A process that starts again has lost samples, which only a real-time run can bear."""
        return not {"--lockstep", "--replay"} & set(self.options)
