"""The scenarios that come with the package."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.text import suggest

_TEMPLATE = """\
# Three tanks in a row, each with its own pump. One pump wears, and is repaired.
#   pnp-fdc design FILE               certifies the controllers
#   pnp-fdc simulate FILE --out DIR   runs the loop in one process
#   pnp-fdc run FILE --out DIR        runs it on ROS 2, in real time
format: 1
sample_time: 0.2  # seconds
duration: 30      # without it, `run` goes on until stopped
when_unplugged: runs_on  # an unplugged tank still fills and drains; stands_still would freeze it
on_alarm: accommodate    # name the fault and live with it; or continue, or unplug

models:
  tank:
    discretization: euler  # or exact (linear models), or none (equations give the next sample)
    parameters: {area: 1, drain: 0.2, pipe: 0.05, target: 1}
    # For `calibrate` to fit one, write it as `drain: {value: 0.2, fit: true}`.
    states:  # `noise` bounds the sensor's error; without a sensor, write `measured: false`
      level: {limits: [0.2, 1.8], noise: 0.005}
    inputs:
      pump: {limits: [0, 1]}
    loads:  # measured signals from outside, 0 until an event sets them
      demand: {limits: [0, 0.1]}
    dynamics:  # the time derivative of each state
      level: (pump - drain*level - demand)/area
    coupling:  # added once for each link; parent.X is the state at its other end
      level: pipe*(parent.level - level)/area
    setpoint:  # an equilibrium; whatever is left out is 0
      level: target
      pump: drain*target + demand  # or `auto`, to have it solved for
    fault_modes: {clog: drain}  # names for faults that change a parameter
    # Tuning is optional:
    # controller: {weights: {level: 10, pump: 1}, horizon: 20}

subsystems:
  left: {model: tank, initial: {level: 0.7}}
  middle: {model: tank, parameters: {area: 1.5}}
  right: {model: tank, initial: {level: {uniform: [0.9, 1.2]}}}

links:  # or {from: a, to: b} for one direction; `permanent: true` if no valve can close it
  - {between: [left, middle]}
  - {between: [middle, right], parameters: {pipe: 0.03}}

events:  # controllers and diagnosers are never told of faults
  - {at: 3, subsystem: left, set: {demand: 0.08}}
  - {at: 8, subsystem: right, fault: {gain: {pump: 0.4}}}
  - {at: 26, subsystem: right, repair: true}

# To read a CSV log with other headings, and to run hardware in place of the simulated plant:
# log: {time: Time, left.level: LT101, left.pump: P101}
# rig: {protocol: ros, delay: 0.02}  # or udp, or modbus
"""


def template() -> str:
    """A small working scenario, with comments, to start from."""
    return _TEMPLATE


def examples() -> dict[str, Path]:
    """The shipped scenarios by name: those of a checkout first, then the installed ones."""
    package = Path(__file__).absolute().parents[1]
    ament = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    prefixes = (Path(sys.prefix), *map(Path, ament), *package.parents)
    found: dict[str, Path] = {}
    for folder in (package.parent / "config", *(p / "share/pnp_fdc/config" for p in prefixes)):
        for path in sorted(folder.glob("*.yaml")):
            found.setdefault(path.stem, path)
    return found


def find_scenario(path: str | Path) -> Path:
    """The path itself or, for a bare name that is no file, the example of that name."""
    text = os.path.expanduser(path)
    if os.sep in text or (os.path.exists(text) and not os.path.isdir(text)):
        return Path(text)
    shipped = examples()
    name = text.removesuffix(".yaml")
    if name not in shipped:
        raise InputError(f"{text}: no such file, and no such example. {suggest(name, shipped)}")
    return shipped[name]
