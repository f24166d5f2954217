"""The heated blocks on devices that share no code with us: each way in which a rig fails."""

import math
from contextlib import ExitStack

import pytest

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.rigs import safe_stop
from rigs.blocks import (
    BLOCKS,
    BUSY,
    HANG_UP,
    ILLEGAL_DATA_ADDRESS,
    is_safe,
)
from rigs.trial import Trial
from rigs.wires import eventually

TIMEOUT = 0.6
NAMES = ["b1", "b2", "b3"]
BOTH = pytest.mark.parametrize("protocol", ["modbus", "udp"])
WITHOUT_ECHO = (
    "read: [b1.T, b2.T, b3.T, counter],"
    " write: [b1.u, b1.plugged, b2.u, b2.plugged, b3.u, b3.plugged, sequence]"
)


@pytest.fixture
def impatient(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(safe_stop, "_PATIENCE_SECONDS", 0.2)


@pytest.mark.parametrize(
    ("protocol", "wrong"),
    [("modbus", x) for x in (-200, -3276.8, 850, 0, 12, 85)]
    + [("udp", x) for x in (-127, math.nan)],
)
def test_broken_sensor_is_named_and_its_heater_is_safe_in_time(start, protocol, wrong):
    trial = start(protocol)
    trial.blocks.sensor = lambda true: [true[0], wrong, true[2]]
    steps = trial.run(TIMEOUT)
    eventually(lambda: trial.blocks.powers[1] == 0)
    assert max(step.record.command[1] for step in steps) < 45
    steps += trial.run(12 if wrong == -200 else 2)
    assert all(math.isnan(step.record.measured[1]) for step in steps)
    assert trial.story() == [("lost", "b2"), ("unplug", "b2")]
    assert trial.events("lost")[0].reason.startswith("its sensor b2.T ")
    assert trial.blocks.powers[1] == 0
    assert trial.blocks.hottest < 40.5
    assert trial.blocks.temperatures[::2] == pytest.approx([40, 40], abs=0.2)
    assert {"made_safe", "nan" if math.isnan(wrong) else "implausible"} <= set(
        steps[-1].record.counters
    )


def test_sensor_that_is_broken_from_the_start_never_gets_its_heater_driven():
    with ExitStack() as opened:
        trial = Trial(opened, "modbus", BLOCKS, 40)
        trial.blocks.sensor = lambda true: [0, *true[1:]]
        trial.run(2, until=lambda: not trial.connection.is_untouched("b1"))
        assert trial.events("unplug"), "nothing is written to it before"
        steps = trial.steps[-1:] + trial.run(2)
    assert trial.story() == [("lost", "b1"), ("unplug", "b1")]
    assert [step.record.command[0] for step in steps] == [0] * 11


def test_real_excursion_past_a_limit_is_believed(start):
    trial = start()
    trial.blocks.gains[0], trial.blocks.write = 3.0, lambda data: None
    steps = trial.run(14)
    assert trial.events("alarm")[0].subsystem == "b1"
    assert steps[-1].record.measured[0] == pytest.approx(trial.blocks.temperatures[0])
    assert steps[-1].record.measured[0] > 65
    assert "implausible" not in steps[-1].record.counters
    del trial.blocks.write


@pytest.mark.parametrize(("spikes", "story"), [(0, [("alarm", "b1"), ("unplug", "b1")]), (1, [])])
def test_one_wild_reading(start, spikes, story):
    text = BLOCKS.replace("    setpoint:", f"    diagnoser: {{spikes: {spikes}}}\n    setpoint:")
    trial = start("udp", text)
    trial.blocks.sensor = lambda true: [45, *true[1:]]
    (step,) = trial.run(0.2)
    trial.blocks.sensor = list
    trial.run(3)
    assert trial.story() == story
    assert not spikes or step.record.command[0] == pytest.approx(40, abs=5)


@pytest.mark.parametrize(
    ("protocol", "mishap"), [("modbus", BUSY), ("modbus", HANG_UP), ("udp", 1)]
)
def test_safe_frame_is_repeated_until_it_is_confirmed(start, protocol, mishap):
    trial, mishaps = start(protocol), iter([mishap] * 5)
    trial.device.on_write = lambda data: is_safe(data) and next(mishaps, 0)
    assert trial.bridge.close() == []
    assert trial.blocks.powers == [0, 0, 0]


@pytest.mark.parametrize(
    ("protocol", "mishap", "words"),
    [
        ("modbus", BUSY, "exception 06 (server device busy)"),
        ("modbus", HANG_UP, "rig at 127.0.0.1"),
        ("udp", 1, "does not confirm"),
    ],
)
def test_safe_frame_that_is_never_confirmed_is_a_failure(start, impatient, protocol, mishap, words):
    trial = start(protocol)
    trial.device.on_write = lambda data: mishap
    (failure,) = trial.bridge.close()
    assert failure.kind == "failed"
    assert "may not be safe" in failure.reason and words in failure.reason


def test_refused_write_is_named_at_once_and_ends_the_run(start, impatient):
    trial = start()
    trial.device.on_write = lambda data: ILLEGAL_DATA_ADDRESS
    with pytest.raises(PnpFdcError, match=r"registers 0 to 13: exception 02 \(illegal data add"):
        trial.run(TIMEOUT + 0.2)
    assert trial.story() == [("failed", "b1")]
    assert "refused" in trial.steps[-1].record.counters


@pytest.mark.parametrize(("protocol", "words"), [("modbus", "exception 06"), ("udp", "confirm")])
def test_rig_that_takes_no_commands_for_a_while_is_named(start, protocol, words):
    trial = start(protocol)
    trial.device.on_write = lambda data: BUSY
    trial.run(1.4)
    assert [(words in event.reason) for event in trial.events("lost")] == [True] * 3
    trial.device.on_write = lambda data: 0
    trial.run(3)
    assert [event.subsystem for event in trial.events("plug", "alarm")] == NAMES


@BOTH
def test_rig_that_is_switched_off_is_named(start, impatient, protocol):
    trial = start(protocol)
    trial.switch_off()
    trial.run(3)
    assert trial.story() == [(kind, name) for kind in ("lost", "unplug") for name in NAMES]
    for event in trial.events("lost"):
        assert event.reason.startswith(f"its rig at 127.0.0.1:{trial.device.port} ")
        assert event.time <= 1 + TIMEOUT
    assert [event.kind for event in trial.bridge.close()] == ["failed"]


@BOTH
@pytest.mark.parametrize("freezes", [False, True])
def test_rig_that_freezes_at_the_stop_is_unconfirmed_without_an_echo(
    start, impatient, protocol, freezes
):
    """Its registers still answer and take writes, but its counter stands still."""
    size = ", read_size: 20" * (protocol == "udp")
    trial = start(protocol, BLOCKS.replace("handshake: true", WITHOUT_ECHO + size))
    if freezes:
        frozen = trial.blocks.read()
        trial.blocks.read = lambda: frozen
        trial.run(0.2)
    reasons = [event.reason for event in trial.bridge.close()]
    assert ["may not be safe" in x and "has stopped" in x for x in reasons] == [True] * freezes
