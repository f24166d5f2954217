"""rclpy's private names: where they are used, and what happens if one is gone."""

import ast
import os

import pytest
from rclpy.lifecycle import LifecycleNodeMixin
from rclpy.time_source import TimeSource

from plants import ROOT
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.processes.discovery import LOCALHOST
from pnp_fdc.ros.startup import RosStartup


def test_an_rclpy_that_lacks_some_is_refused_by_name_before_ros_starts(monkeypatch):
    monkeypatch.delattr(TimeSource, "_on_parameter_event")
    monkeypatch.setattr(LifecycleNodeMixin, "__init__", lambda self: None)
    before = dict(os.environ)
    with pytest.raises(PnpFdcError, match="this rclpy lacks") as refusal:
        RosStartup(LOCALHOST)
    for name in ("TimeSource._on_parameter_event", "LifecycleNodeMixin._state_machine"):
        assert name in str(refusal.value)
    assert "WaitSet" not in str(refusal.value)
    assert dict(os.environ) == before


def test_no_other_module_uses_any():
    """A private name is one of ours if the package's source gives it a value or defines it."""
    paths = [x for folder in ("ros", "nodes") for x in ROOT.glob(f"pnp_fdc/{folder}/*.py")]
    nodes = [
        (path.name, node)
        for path in paths
        if path.name != "rclpy_internals.py"
        for node in ast.walk(ast.parse(path.read_text()))
    ]
    attributes = [(name, x) for name, x in nodes if isinstance(x, ast.Attribute)]
    ours = {x.attr for _, x in attributes if isinstance(x.ctx, ast.Store)}
    ours |= {x.name for _, x in nodes if isinstance(x, ast.FunctionDef)}
    private = [
        (name, x.attr)
        for name, x in attributes
        if x.attr == "handle" or (x.attr[0] == "_" and x.attr[1] != "_" and x.attr not in ours)
    ]
    imported = [(name, x.module) for name, x in nodes if isinstance(x, ast.ImportFrom)]
    assert private + [x for x in imported if x[1].startswith("rclpy.impl")] == []
