"""When the supervisor takes silence for a loss, sample by sample."""

from collections.abc import Iterable
from dataclasses import replace

from nodes.runs import ring
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import parse_scenario
from pnp_fdc.signals import PlantState, Verdict
from pnp_fdc.supervision.supervisor import Supervisor

NAMES = ("osc1", "osc2", "osc3")


def supervisor(*, monitor_only: bool = False) -> Supervisor:
    return Supervisor(Network(replace(parse_scenario(ring(3)), monitor_only=monitor_only)))


def play(core: Supervisor, steps: Iterable[int], heard: Iterable[str], commanded: int = -1) -> None:
    """`commanded` is the last step at which osc1's controller spoke, if it has stopped."""
    for step in steps:
        commands = [step - 1 if commanded < 0 else commanded, step - 1, step - 1]
        core.observe(PlantState(step, NAMES, [True] * 3, [-1] * 3, [""] * 3, [""] * 3, commands))
        core.work()
        for name in heard:
            core.hear(Verdict(name, step, [0.0], [1.0]))


def losses(core: Supervisor) -> list[tuple[int, str, str]]:
    return [(event.step, event.subsystem, event.reason) for event in core.events]


def test_silent_diagnoser_is_lost_in_time_to_unplug_within_five_samples() -> None:
    core = supervisor()
    play(core, range(11), NAMES)
    play(core, range(11, 20), NAMES[1:])
    assert losses(core) == [(14, "osc1", "its diagnoser is silent")]
    assert [(x.subsystem, x.plugged, x.cause) for x in core.orders.values()] == [
        ("osc1", False, "lost")
    ]


def test_new_supervisor_waits_for_verdicts_but_not_for_ever() -> None:
    core = supervisor()
    play(core, range(100, 120), ())
    play(core, range(120, 160), NAMES[1:])
    assert losses(core) == [(154, "osc1", "its diagnoser is silent")]


def test_new_supervisor_believes_the_plant_about_a_silent_controller() -> None:
    core = supervisor()
    play(core, [100], (), commanded=90)
    assert losses(core) == [(100, "osc1", "its controller is silent")]


def test_monitor_reports_a_loss_once_and_asks_for_the_node_again() -> None:
    core = supervisor(monitor_only=True)
    play(core, range(11), NAMES, commanded=0)
    core.take_changes()
    core.active = dict.fromkeys(NAMES, True)
    play(core, range(11, 30), NAMES[1:], commanded=0)
    assert losses(core) == [(14, "osc1", "its diagnoser is silent")]
    assert (core.take_changes(), core.orders) == ({"osc1"}, {})


def test_diagnoser_that_speaks_but_judges_nothing_is_lost_too():
    core = supervisor()
    for step in range(30):
        play(core, [step], NAMES[1:])
        core.hear(Verdict("osc1", step, [0.0], [1.0], skipped=step in (5, 6, 7) or step >= 10))
    assert losses(core) == [(14, "osc1", "its diagnoser cannot judge the samples")]


def test_alarm_carries_the_diagnosers_reason():
    core = supervisor()
    play(core, range(3), NAMES)
    core.hear(Verdict("osc1", 3, [], [], ("osc1",), ("position",), [2], ("outside its limits",)))
    assert losses(core) == [(2, "osc1", "outside its limits")]
