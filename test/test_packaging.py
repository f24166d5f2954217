"""What an installation must hold, on either route."""

import importlib
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from ament_index_python.packages import get_package_prefix, get_package_share_path
from rclpy.serialization import deserialize_message, serialize_message

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


@pytest.fixture(autouse=True)
def ament_index(monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", os.environ.get("AMENT_PREFIX_PATH", sys.prefix))


def test_both_routes_describe_the_same_package():
    manifest, project = ElementTree.parse(ROOT / "package.xml"), PROJECT["project"]
    for key in ("name", "version", "description", "license"):
        assert manifest.findtext(key) == project[key]


def test_colcon_gets_the_bounds_that_pip_has():
    needs = [need for need in PROJECT["project"]["dependencies"] if not need.startswith("ros-")]
    needs += [need for need in PROJECT["build-system"]["requires"] if need.startswith("mypy")]
    lines = (ROOT / "pnp_fdc/requirements.txt").read_text().splitlines()
    assert [line.split()[0] for line in lines] == needs


def test_a_library_that_is_too_old_stops_the_command(tmp_path):
    (old := tmp_path / "pymodbus-3.6.9.dist-info").mkdir()
    (old / "METADATA").write_text("Metadata-Version: 2.1\nName: pymodbus\nVersion: 3.6.9\n")
    line = [sys.executable, "-m", "pnp_fdc", "run", "vdp_ring", "--out", "out"]
    done = subprocess.run(
        line, cwd=tmp_path, capture_output=True, text=True
    )  # which is on the path
    assert done.returncode == 1
    assert "pymodbus is 3.6.9, and >=3.16,<4 is needed" in done.stderr
    assert not (tmp_path / "out").exists()


def test_the_manifest_declares_each_ros_package_that_is_built_against_or_imported():
    declared = {
        x.text for x in ElementTree.parse(ROOT / "package.xml").getroot() if "depend" in x.tag
    }
    used = set(re.findall(r"find_package\((\w+)", (ROOT / "CMakeLists.txt").read_text()))
    for path in (*ROOT.glob("pnp_fdc/ros/*.py"), *ROOT.glob("pnp_fdc/nodes/*.py")):
        used |= set(
            re.findall(r"^from (\w+_msgs|rcl\w+|rosidl\w+)", path.read_text(), re.MULTILINE)
        )
    assert "service_msgs" in used
    assert used <= declared


def test_the_ros_wheels_are_pinned():
    needs = PROJECT["project"]["dependencies"] + PROJECT["build-system"]["requires"]
    assert [need for need in needs if need.startswith("ros-") and "==" not in need] == []


@pytest.mark.parametrize(
    "source",
    sorted(ROOT.glob("msg/*.msg")) + sorted(ROOT.glob("srv/*.srv")),
    ids=lambda path: path.name,
)
def test_each_interface_is_built_from_its_present_text(source):
    installed = get_package_share_path("pnp_fdc") / source.relative_to(ROOT)
    assert installed.read_text() == source.read_text()
    built = getattr(importlib.import_module(f"pnp_fdc.{source.parent.name}"), source.stem)
    for kind in (built,) if source.suffix == ".msg" else (built.Request, built.Response):
        assert deserialize_message(serialize_message(kind()), kind) == kind()


def test_examples_and_launch_files_are_installed():
    sources = [*ROOT.glob("config/*.yaml"), *ROOT.glob("launch/*.py")]
    assert ROOT / "config/vdp_ring.yaml" in sources
    for source in sources:
        installed = get_package_share_path("pnp_fdc") / source.relative_to(ROOT)
        assert installed.read_bytes() == source.read_bytes()


@pytest.mark.parametrize("name", ["host", "pnp-fdc"])
def test_ros_executables_find_their_interpreter_without_a_path(name, tmp_path):
    executable = Path(get_package_prefix("pnp_fdc"), "lib", "pnp_fdc", name)
    environment = {**os.environ, "PATH": ""}
    done = subprocess.run(
        [executable, "--help"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "usage" in done.stdout


def test_the_core_imports_without_rclpy(tmp_path):
    core = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in sorted(ROOT.glob("pnp_fdc/*/**/[!_]*.py"))
        if path.relative_to(ROOT).parts[1] not in ("ros", "nodes", "examples", "msg", "srv")
    ]
    code = f"import sys; sys.modules['rclpy'] = None; import {', '.join(core)}"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
