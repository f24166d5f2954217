"""Plug-and-play fault diagnosis and control for networks of coupled subsystems.

The names in `__all__` are the public API. The subpackages are internal.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from pnp_fdc.errors import DesignRefusedError, InputError, PnpFdcError
from pnp_fdc.kernel import Finder

if TYPE_CHECKING:
    from pnp_fdc.api import Result, Sets, calibrate, design, diagnose, load, sets, simulate

__all__ = [
    "DesignRefusedError",
    "InputError",
    "PnpFdcError",
    "Result",
    "Sets",
    "calibrate",
    "design",
    "diagnose",
    "load",
    "sets",
    "simulate",
]

sys.meta_path.insert(0, Finder)


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that importing a message type does not import SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'pnp_fdc' has no attribute {name!r}")
    return getattr(importlib.import_module("pnp_fdc.api"), name)
