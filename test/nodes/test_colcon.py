"""The route of ROS users: a colcon workspace over a ROS 2 that is installed, here the wheels."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

from nodes.runs import JAM, ROOT, Lab, ring
from pnp_fdc import kernel

# What ROS's own setup.bash would do, and then the manual's steps. The wheels have already put
# their libraries on this process's library path.
SOURCED = """
export AMENT_PREFIX_PATH={ros} CMAKE_PREFIX_PATH={ros} ROS_DISTRO=kilted
export PATH=$PATH:{ros}/bin
. {workspace}/venv/bin/activate
[ ! -e {workspace}/install/setup.bash ] || . {workspace}/install/setup.bash
exec "$@"
"""
BUILD = "python -m colcon build --packages-select pnp_fdc --cmake-args -DPNP_FDC_UNITY_BUILD=ON"
GENERATED = ("msg", "srv", "_kernel", "__pycache__", "*.so")


def make_workspace(workspace: Path) -> list[str]:
    """Returns what goes before a command to run it there.

    Its Python sees our libraries, but not their `.pth` files. So it knows nothing of the
    development install, and the wheels do not restart it.
    """
    source = workspace / "src/pnp_fdc"
    shutil.copytree(ROOT / "pnp_fdc", source / "pnp_fdc", ignore=shutil.ignore_patterns(*GENERATED))
    for folder in ("config", "launch", "msg", "scripts", "srv"):
        shutil.copytree(ROOT / folder, source / folder)
    for file in ("CMakeLists.txt", "package.xml", "pyproject.toml", "setup.py"):
        shutil.copy(ROOT / file, source)
    venv.create(workspace / "venv", symlinks=True)
    (workspace / "venv/COLCON_IGNORE").touch()
    (packages,) = workspace.glob("venv/lib/python*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    if kernel.in_use():  # compiling it once more would take a minute
        shutil.copytree(kernel.FOLDER, workspace / "build/pnp_fdc/kernel")
    return ["bash", "-c", SOURCED.format(ros=sys.prefix, workspace=workspace), "sourced"]


def test_a_network_runs_from_a_colcon_install(lab: Lab, tmp_path: Path) -> None:
    workspace = tmp_path / "workspace"
    sourced = make_workspace(workspace)
    build = subprocess.run(
        ["nice", *sourced, *BUILD.split()],  # another test is running in real time
        cwd=workspace,
        env={**os.environ, "COLCON_HOME": str(tmp_path), "MAKEFLAGS": "-j2"},
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stdout + build.stderr
    shutil.rmtree(workspace / "src")
    shutil.rmtree(workspace / "build")

    scenario = lab.write(ring(3, more=f"events: [{{at: 0.5, subsystem: osc2, {JAM}}}]"))
    job = lab.start(*sourced, "pnp-fdc", "run", scenario, "--out", "out")
    job.until(lambda: job.results.events("unplug"))
    mapped = Path(f"/proc/{job.pid('plant')}/maps").read_text().split()
    ours = {word for word in mapped if ".so" in word and "pnp_fdc" in Path(word).name}
    assert ours and all(path.startswith(f"{workspace}/install/") for path in ours)
    results = job.interrupt()
    assert results.who("alarm") == ["osc2"]
    assert "kernel is not compiled" not in job.said or not kernel.in_use()
    assert (results.folder / "report.html").exists()
    assert (workspace / "install/pnp_fdc/share/pnp_fdc/launch/network.launch.py").exists()
