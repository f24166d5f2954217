"""Checks the libraries' versions. pip enforces their bounds, but a build with colcon cannot."""

import operator
import re
import sys
from importlib import metadata
from pathlib import Path

from pnp_fdc.errors import PnpFdcError

REQUIREMENTS = Path(__file__).parents[1] / "requirements.txt"

_COMPARISONS = {">=": operator.ge, "<": operator.lt}


def check_versions() -> None:
    wrong = []
    for line in REQUIREMENTS.read_text(encoding="utf-8").splitlines():
        if "only to build" in line:
            continue
        name = re.split("[<>]", line)[0]
        try:
            version = metadata.version(name)
        except metadata.PackageNotFoundError:
            wrong.append(f"{name} is missing")
            continue
        bounds = re.findall("(>=|<)([0-9.]+)", line)
        if not all(_COMPARISONS[sign](_release(version), _release(x)) for sign, x in bounds):
            wrong.append(f"{name} is {version}, and {line.removeprefix(name)} is needed")
    if wrong:
        raise PnpFdcError(
            f"{'; '.join(wrong)}. Run: {sys.executable} -m pip install -r {REQUIREMENTS}"
        )


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall("[0-9]+", re.split("[^0-9.]", version)[0]))
