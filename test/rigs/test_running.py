"""`pnp-fdc run` against rigs in processes of their own, in real time."""

import csv
import json
import re
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from pnp_fdc.scenario import parse_scenario, template
from rigs.bench import ring_text
from rigs.blocks import BLOCKS, BUSY, ILLEGAL_DATA_ADDRESS, Blocks, ModbusDevice, is_safe
from rigs.cyclone_rig import SCENARIO, CycloneRig
from rigs.wires import eventually, free_port

COMMAND = str(Path(sys.executable).with_name("pnp-fdc"))
UDP = "protocol: udp, address: '127.0.0.1:{}', listen: {}, type: float64, byte_order: big"
MODBUS = "protocol: modbus, address: '127.0.0.1:{}', word_order: little"


def run(folder: Path, noise: str = "uniform", *flags: str) -> list[dict]:
    command = [COMMAND, "run", "rig.yaml", "--out", "out", "--noise", noise, *flags]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((folder / "out/summary.json").read_text())["events"]


def rehearse(
    folder: Path, text: str, noise: str = "uniform", speed: float = 0
) -> tuple[list[dict], str]:
    """The run's events, and what the emulator printed."""
    (folder / "rig.yaml").write_text(text)
    command = [
        COMMAND,
        "emulate",
        "rig.yaml",
        "--noise",
        noise,
        *[f"--speed={speed}"] * bool(speed),
    ]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            assert any(line.startswith("Ready") for line in emulator.stdout)
            events = run(folder, noise, *["--use-sim-time"] * bool(speed))
        finally:
            emulator.send_signal(signal.SIGINT)
        said = emulator.stdout.read()
    assert emulator.returncode == 0
    return events, said


def times(events: list[dict], kind: str, name: str = "osc3") -> list[float]:
    return [x["time"] for x in events if (x["kind"], x["subsystem"]) == (kind, name)]


def accused(events: list[dict]) -> list[str]:
    return [event["subsystem"] for event in events if event["kind"] == "alarm"]


def trace(folder: Path) -> list[dict[str, str]]:
    with (folder / "out/trace.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.alone  # a process that is held up for 0.3 s is rightly taken for lost
@pytest.mark.parametrize(
    ("rig", "noise"),
    [
        (UDP + ", delay: 0.05", 0.0),
        (MODBUS + ", delay: 0.01, breaker_feedback: true", 0.1),
        ("protocol: ros, message: JointState, delay: 0.01, handshake: true", 0.1),
        (UDP + ", delay: 0.01, subsystems: [osc2, osc3]", 0.01),
    ],
    ids=["udp", "modbus", "ros", "partly simulated"],
)
def test_ring_story(tmp_path: Path, rig: str, noise: float) -> None:
    text = ring_text("{" + rig.format(free_port(), free_port()) + "}", noise, duration=4.5)
    events, said = rehearse(tmp_path, text)
    assert accused(events) == ["osc3"]
    assert 2.5 < times(events, "alarm")[0] <= times(events, "unplug")[-1] <= 3.1
    assert 3.5 < times(events, "plug")[-1] <= 4.3
    assert re.findall(r"(\w+) osc3", said)[-4:] == ["fault", "unplug", "repair", "plug"]
    rows = trace(tmp_path)
    healthy = [row[f"osc{i}.position.measured"] for row in rows for i in (1, 2, 4, 5)]
    assert max(abs(float(value)) for value in healthy if value) < 3
    assert all(rows[-1][f"osc{i}.plugged"] == "1" for i in range(1, 6))


def test_emulator_keeps_a_faster_time_that_a_modbus_run_follows(tmp_path: Path) -> None:
    rig = MODBUS.format(free_port()) + ", delay: 0.5, handshake: true"
    text = BLOCKS.partition("rig:")[0].replace("sample_time: 0.2", "sample_time: 2")
    text += "duration: 16\nevents: [{at: 8, subsystem: b1, fault: {gain: {u: 0.2}}}]\n"
    events, _ = rehearse(tmp_path, text + f"rig: {{{rig}}}", speed=10)
    assert accused(events) == ["b1"]
    assert 8 < times(events, "alarm", "b1")[0] <= 12


def test_monitor_reports_a_fault_and_switches_nothing(tmp_path: Path) -> None:
    text = template().partition("events:")[0].replace("on_alarm: accommodate", "")
    text = re.sub(r"duration: \d+", "duration: 3", text)
    text += "events: [{at: 0, subsystem: right, fault: {gain: {pump: 0.4}}}]\nmonitor_only: true\n"
    events, said = rehearse(tmp_path, text + f"rig: {{{UDP.format(free_port(), free_port())}}}")
    alarm, *causes = [(event["kind"], event["subsystem"]) for event in events]
    assert (alarm, set(causes)) == (("alarm", "right"), {("cause", "right")})
    assert "plug" not in said
    assert 0 < float(trace(tmp_path)[-1]["left.pump"]) <= 1


def test_rig_on_another_dds_implementation(tmp_path: Path, ros_domain: int) -> None:
    (tmp_path / "rig.yaml").write_text(SCENARIO)
    with closing(CycloneRig(ros_domain)) as rig:
        events = run(tmp_path)
        eventually(lambda: rig.frames[-1][:2] == [-0.125, 0])
    assert abs(rig.level_at_jam) < 0.25
    assert accused(events) == ["tank"]
    assert rig.JAM < times(events, "alarm", "tank")[0] < rig.JAM + 0.6


def failing_run(folder: Path, device: ModbusDevice, duration: float) -> tuple[dict, str]:
    """The summary of a run that must fail, and all that it printed."""
    text = BLOCKS.replace("5020", str(device.port)) + f"duration: {duration}\n"
    (folder / "rig.yaml").write_text(text)
    command = [COMMAND, "run", "rig.yaml", "--out", "out"]
    with closing(device):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    said = done.stdout + done.stderr
    assert done.returncode == 1, said
    summary = json.loads((folder / "out/summary.json").read_text())
    assert summary["outcome"] == "failed"
    assert "Nothing happened" not in (folder / "out/report.html").read_text()
    return summary, said


def test_device_that_refuses_every_write_fails_the_run_at_once(tmp_path: Path) -> None:
    device = ModbusDevice(Blocks(time.monotonic))
    device.on_write = lambda data: ILLEGAL_DATA_ADDRESS
    summary, said = failing_run(tmp_path, device, 30)
    assert "exception 02 (illegal data address)" in said
    assert summary["steps"] < 10
    assert summary["dropped"]["refused"] > 0


def test_broken_sensor_and_a_stop_that_is_not_confirmed_are_both_told(tmp_path: Path) -> None:
    device = ModbusDevice(Blocks(time.monotonic))
    blocks = device.plant
    blocks.sensor = lambda true: [true[0], -200 if blocks.echo > 8 else true[1], true[2]]
    device.on_write = lambda data: BUSY * is_safe(data)
    summary, said = failing_run(tmp_path, device, 2)
    assert "its sensor b2.T reads -200" in said
    assert "may not be safe" in said and "exception 06" in said
    assert (accused(summary["events"]), device.plant.powers[1]) == ([], 0)


def test_emulator_needs_a_rig_section() -> None:
    done = subprocess.run([COMMAND, "emulate", "vdp_ring"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "no `rig` section" in done.stderr


def test_sections_in_the_manual_load() -> None:
    page = (Path(__file__).parents[2] / "docs/rigs.md").read_text()
    sections = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert [len(parse_scenario(template() + text).rigs) for text in sections] == [1, 1, 1]
