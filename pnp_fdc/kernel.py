"""The modules that run at every sample, compiled to C from their own Python source by mypyc.

`scripts/compile_kernel.py` puts the result in `FOLDER`. It is used only while it matches the
source, so an edit always takes effect. `PNP_FDC_KERNEL=0` turns it off, and changes no number.
"""

import hashlib
import os
from collections.abc import Sequence
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

PACKAGE = Path(__file__).parent
FOLDER = PACKAGE / "_kernel"
MODULES = tuple(
    f"pnp_fdc.{name}"
    for name in (
        "measurement",
        "model.floats",
        "model.intervals",
        "model.tables",
        "model.tape",
        "estimation.bank",
        "estimation.cells",
        "estimation.equations",
        "estimation.estimator",
        "estimation.held_signals",
        "estimation.linearizations",
        "estimation.nonlinear_terms",
        "estimation.observed_set",
        "estimation.observer",
        "estimation.observer_frames",
        "estimation.observer_gain",
        "estimation.observer_summary",
        "estimation.output_ranges",
        "estimation.port_ranges",
        "estimation.prediction",
        "estimation.predictor",
        "estimation.sensors",
        "estimation.spikes",
        "estimation.state_set",
        "estimation.timing",
        "control.assumptions",
        "control.cancellation",
        "control.controller",
        "control.laws",
        "control.modes",
        "control.parent_readings",
        "control.regulator",
        "diagnosis.accusations",
        "diagnosis.assessor",
        "diagnosis.consensus",
        "diagnosis.diagnoser",
        "diagnosis.exchange",
        "diagnosis.inbox",
        "diagnosis.network",
        "diagnosis.parent_bounds",
        "diagnosis.paths",
        "diagnosis.patience",
        "diagnosis.sample",
        "diagnosis.suspicion",
        "diagnosis.trail",
        "diagnosis.undetected_bias",
    )
)


def source_of(module: str) -> Path:
    return PACKAGE.parent / f"{module.replace('.', '/')}.py"


def stamp() -> str:
    """The name of an empty file that says from what source, and for which Python, it was built."""
    digest = hashlib.sha256(EXTENSION_SUFFIXES[0].encode())
    for module in MODULES:
        digest.update(source_of(module).read_bytes())
    return f"{digest.hexdigest()}.stamp"


@cache
def in_use() -> bool:
    return os.environ.get("PNP_FDC_KERNEL") != "0" and (FOLDER / stamp()).exists()


class Finder:
    """For `sys.meta_path`."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name in MODULES and in_use():
            return spec_from_file_location(name, FOLDER / f"{name}{EXTENSION_SUFFIXES[0]}")
        return None
