"""Running today's package and an earlier commit's, each in processes of its own.

`$BASELINE` may name a folder that already holds the earlier commit.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from common import CONFIG

ROOT, COMMIT = CONFIG.parent, "47f9527"
COMMAND = "import sys; from pnp_fdc.cli.main import main; sys.exit(main(sys.argv[1:]))"


def earlier_tree(scratch: Path) -> Path:
    if given := os.environ.get("BASELINE"):
        return Path(given)
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True)
    (tree := scratch / COMMIT).mkdir()
    subprocess.run(["tar", "-x"], cwd=tree, input=archive.stdout, check=True)
    subprocess.run([sys.executable, tree / "scripts" / "compile_kernel.py"], check=True)
    return tree


def run(
    tree: Path, code: str, *arguments: object, designs: Path | None = None
) -> tuple[str, resource.struct_rusage]:
    """With the package of this tree, and no designs from before but those in that folder.

    Python keeps its bytecode, as in any install.
    """
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONPATH": str(tree), "PNP_FDC_CACHE": str(designs or cache)}
        settings.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, "-c", code, *map(str, arguments)]
        with subprocess.Popen(command, env=settings, cwd=cache, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            printed = process.stdout.read().decode()
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed in {tree}")
    return printed, usage


def command_seconds(tree: Path, *arguments: object, designs: Path | None = None) -> float:
    """The processor time of `pnp-fdc` with these arguments."""
    usage = run(tree, COMMAND, *arguments, designs=designs)[1]
    return usage.ru_utime + usage.ru_stime
