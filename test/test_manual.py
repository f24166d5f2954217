import re
import shlex
import subprocess
import sys

from plants import ROOT


def test_the_tutorial_runs_as_written(tmp_path):
    page = (ROOT / "docs" / "your-plant.md").read_text()
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    assert {kind for kind, _ in blocks} == {"yaml", "sh", "text", "python"}
    printed = ""
    for kind, text in blocks:
        if kind == "yaml":
            (tmp_path / "drives.yaml").write_text(text)
        elif kind == "text":
            assert all(line in printed for line in text.splitlines()), printed
        else:
            words = ["-c", text] if kind == "python" else ["-m", "pnp_fdc", *shlex.split(text)[1:]]
            printed = subprocess.check_output([sys.executable, *words], cwd=tmp_path, text=True)


def test_links_within_the_manual_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ]
                assert anchor in slugs, f"{page.name}: {target}#{anchor}"
