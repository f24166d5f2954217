import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from lab_logs import EPOCH, joint_state, message, write_bag
from plants import ROOT
from pnp_fdc.cli.main import COMMANDS, main

PAGES = (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))
NO_LAYOUT = message("std_msgs/MultiArrayLayout", [], 0)
LINK = re.compile(r"""(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)""")


@contextmanager
def emulator(command, folder):
    """It runs in the reader's second terminal."""
    with subprocess.Popen(command, cwd=folder, text=True, stdout=subprocess.PIPE) as process:
        try:
            assert any(line.startswith("Ready") for line in process.stdout)
            yield
        finally:
            process.send_signal(signal.SIGINT)


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial_runs_as_written(tmp_path):
    blocks = blocks_of("your-plant.md")
    assert {kind for kind, _ in blocks} == {"yaml", "sh", "text", "python"}
    follow(blocks, tmp_path)


def test_the_way_from_a_bag_to_a_named_fault_works_as_written(tmp_path):
    """The bags are written here, in the place of `ros2 bag record`."""
    for name, seconds, drag in (("healthy", 20, 2.0), ("monday", 10, 3.0)):
        random, speed, messages = np.random.default_rng(seconds), 0.0, []
        for step in range(50 * seconds):
            if step % 25 == 0:
                command = random.uniform(-2, 2)
            time, now = EPOCH * 10**9 + step * 20_000_000, drag if step >= 250 else 2.0
            reading = joint_state(time, speed + random.uniform(-0.02, 0.02))
            sent = message("std_msgs/Float64MultiArray", NO_LAYOUT, np.array([command]))
            messages += [
                ("/joint_states", time, reading),
                ("/wheel_controller/commands", time, sent),
            ]
            speed += (14 * command / now - speed) * (1 - np.exp(-0.02 * now))
        write_bag(tmp_path / name, messages, "MCAP")
    recording, *blocks = blocks_of("bag-to-fault.md")
    assert recording[1].startswith("ros2 bag record")
    follow(blocks, tmp_path)
    [episode] = json.loads((tmp_path / "out/monday/summary.json").read_text())["episodes"]
    cause = episode["causes"][0]
    assert (cause["size"], cause["since"]) == pytest.approx((3, 5), abs=0.1)


def follow(blocks, tmp_path):
    printed = ""
    with ExitStack() as background:
        for kind, text in blocks:
            if kind == "yaml":
                with (tmp_path / re.match(r"# .*?(\w+\.yaml)", text)[1]).open("a") as file:
                    file.write(text)
            elif kind == "text":
                for line in text.splitlines():
                    assert re.search(re.escape(line).replace("…", ".*"), printed), printed
            else:
                words = ["-c", text] if kind == "python" else ["-m", *shlex.split(text)]
                command = [sys.executable, *(x.replace("pnp-fdc", "pnp_fdc") for x in words)]
                if "emulate" in words:
                    background.enter_context(emulator(command, tmp_path))
                else:
                    printed = subprocess.check_output(command, cwd=tmp_path, text=True)


def test_links_within_the_manual_lead_somewhere():
    for page in PAGES:
        for target, anchor in LINK.findall(page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ]
                assert anchor in slugs, f"{page.name}: {target}#{anchor}"


def test_the_readme_lists_every_page():
    readme, *pages = PAGES
    assert [page.name for page in pages if f"(docs/{page.name})" not in readme.read_text()] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_has_every_command_with_its_real_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    real = set(re.findall(r"--[a-z-]+", capsys.readouterr().out.partition("\n\n")[0]))
    manual = "".join(page.read_text() for page in PAGES)
    uses = re.findall(rf"pnp-fdc {command}\b(.*?)(?:--ros-args|[`#\n])", manual)
    assert uses
    assert set(re.findall(r"--[a-z-]+", " ".join(uses))) <= real
    assert real <= set(re.findall(r"--[a-z-]+", manual))
