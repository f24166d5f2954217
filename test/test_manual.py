import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from plants import ROOT
from pnp_fdc.cli.main import COMMANDS, main

PAGES = (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))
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


def test_the_tutorial_runs_as_written(tmp_path):
    page = (ROOT / "docs" / "your-plant.md").read_text()
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    assert {kind for kind, _ in blocks} == {"yaml", "sh", "text", "python"}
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
