"""The compiled modules beside their Python source."""

import ast
import importlib
import json
import os
import shutil
import subprocess
import sys

import pytest

import rough_runs
from pnp_fdc import kernel

pytestmark = pytest.mark.skipif(
    os.environ.get("PNP_FDC_KERNEL") == "0", reason="the kernel is turned off"
)
RUNS = ["ring", "power", "platoon", "tclab", "heated_rooms", "1", "2", "3"]
RUNS += ["sensed0", "cases/cell", "cases/turning"]


def python(*arguments, folder=None, **settings):
    line, environment = [sys.executable, *arguments], os.environ | settings
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", kernel.MODULES)
def test_each_module_is_compiled_and_calls_no_sum(name):
    assert importlib.import_module(name).__file__.endswith(".so"), "run `make setup`"
    tree = ast.parse(kernel.source_of(name).read_text())
    assert "sum" not in {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def test_compiled_and_plain_say_the_same_to_the_last_bit():
    compiled = {name: rough_runs.rough_run(name) for name in RUNS}
    plain = json.loads(python(rough_runs.__file__, *RUNS, PNP_FDC_KERNEL="0"))
    for name in RUNS:
        assert len(plain[name]) > rough_runs.STEPS
        for ours, theirs in zip(compiled[name], plain[name], strict=True):
            assert ours == theirs, name


def test_an_edit_takes_effect_without_a_new_build(tmp_path):
    shutil.copytree(kernel.PACKAGE, tmp_path / "pnp_fdc")
    code = "import pnp_fdc.model.floats as x; print(x.__file__[-3:], hasattr(x, 'edited'))"
    assert python("-c", code, folder=tmp_path).split() == [".so", "False"]
    with (tmp_path / "pnp_fdc/model/floats.py").open("a") as source:
        source.write("edited = True\n")
    assert python("-c", code, folder=tmp_path).split() == [".py", "True"]
