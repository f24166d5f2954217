"""Reading a model's states, outputs, inputs, loads and references."""

from __future__ import annotations

import math
from dataclasses import replace

from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.node import Fields, Node


def read_variables(fields: Fields, kind: str) -> tuple[Variable, ...]:
    return tuple(_variable(name, node, kind) for name, node in fields[kind].entries().items())


def _variable(name: str, node: Node, kind: str) -> Variable:
    if kind == "outputs" and not node.is_mapping:
        raise node.error("the expression needs its key. Write {value: ..., noise: ...}.")
    if node.is_list:
        raise node.error("the limits need their key. Write {limits: [low, high]}.")
    keys = node.fields(kind.removesuffix("s"))
    variable = Variable(
        name,
        measured="measured" not in keys or keys["measured"].flag(),
        disturbance=keys["disturbance"].at_least_zero() if "disturbance" in keys else 0.0,
        rate=keys["rate"].at_least_zero() if "rate" in keys else math.inf,
        delay=_delay(keys["delay"]) if "delay" in keys else 0.0,
        reference=kind == "references",
        wrap=_wrap(keys["wrap"]) if "wrap" in keys else 0.0,
    )
    if "wrap" in keys and not variable.wrap:
        raise keys["wrap"].error("a turn cannot be 0. Give its size, such as 2*pi, or remove it.")
    if "rate" in keys and kind == "loads" and variable.measured:
        raise keys["rate"].error("only an unmeasured load has one. Add `measured: false`.")
    if kind == "inputs" and not variable.rate:
        raise keys["rate"].error("the input could never change. Give a rate above 0.")
    if "noise" in keys:
        variable = with_noise(variable, keys["noise"])
    return limited(variable, keys["limits"], kind)


def _wrap(node: Node) -> float:
    """2 pi that is written with few digits is taken as exact, or no sine would repeat with it."""
    wrap = node.at_least_zero()
    return math.tau if math.isclose(wrap, math.tau, rel_tol=1e-3) else wrap


def _delay(node: Node) -> float:
    return (node.fields("delay")["value"] if node.is_mapping else node).at_least_zero()


def fitted_delays(fields: Fields) -> tuple[str, ...]:
    """The inputs of a model whose delay `calibrate` may change."""
    delays = {name: x.fields("input")["delay"] for name, x in fields["inputs"].entries().items()}
    keys = {name: delay.fields("delay") for name, delay in delays.items() if delay.is_mapping}
    return tuple(name for name, own in keys.items() if "fit" in own and own["fit"].flag())


def with_noise(variable: Variable, node: Node) -> Variable:
    if (noise := node.at_least_zero()) and not variable.has_sensor:
        raise node.error(f"'{variable.name}' has no sensor, and so no noise. Remove it.")
    if variable.wrap and 4 * noise >= variable.wrap:
        raise node.error(
            f"a reading that is off by {noise:g} does not tell its turn, of {variable.wrap:g}. "
            "Are `noise` and `wrap` in the same unit?"
        )
    return replace(variable, noise=noise)


def limited(variable: Variable, node: Node, kind: str) -> Variable:
    """The variable with the limits that `node` gives."""
    low, high = node.span(open_ended=True)
    is_read = kind in ("states", "outputs") and variable.measured
    if not (is_read or math.isfinite(high - low)):
        what = "unmeasured states" if kind == "states" else kind
        raise node.error(f"{what} need two finite limits. Give `limits: [low, high]`.")
    if kind in ("states", "outputs", "inputs") and low == high:
        raise node.error("the limits leave no room. Make low less than high.")
    return replace(variable, low=low, high=high)
