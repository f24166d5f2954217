"""The one rule by which a subsystem starts a run, or rejoins it."""

import itertools
import math
from functools import partial

from pnp_fdc.control.regulator import Regulator
from pnp_fdc.estimation.estimator import Estimate
from pnp_fdc.model.local import names_of
from pnp_fdc.signals import Assessment, Measurement, Numbers
from pnp_fdc.synthesis.certificate import Certificate


def admission(
    regulator: Regulator,
    certificate: Certificate,
    state: Numbers,
    loads: Numbers,
    *,
    optional: bool,
    measurement: Measurement | None = None,
) -> Assessment:
    """It is admitted if the certified law can start from this state, or if that is `optional`.

    The reason says what stands in that law's way. The commands in force are those of
    `measurement`, or else the set-point's.
    """
    if not certificate.certified:
        return _unless_optional(certificate.reason, 0.0, optional=optional)
    if not (obstacle := regulator.obstacle(state, loads, measurement)):
        return Assessment(ready=True, admissible=True)
    model = regulator.model
    rest = model.point_at(dict(zip(names_of(model.loads), loads, strict=True)))
    widths = {key: high - low or 1.0 for key, (low, high) in certificate.reach.items()}
    ways = [
        abs(x - rest[v.name]) / widths[v.name] for v, x in zip(model.states, state, strict=True)
    ]
    return _unless_optional(obstacle, max(*ways, 1e-9), optional=optional)


def admission_by_estimate(
    regulator: Regulator,
    certificate: Certificate,
    measurement: Measurement,
    estimate: Estimate,
    *,
    optional: bool,
    can_wait: bool,
) -> Assessment:
    """The same, from the readings and, where there are none, from the estimate.

    Between a slow sensor's readings, both ends of its interval must give the same answer. One that
    `can_wait` for its estimate to narrow must also be known to be within its limits.
    """
    if measurement.problem:
        return Assessment(ready=True, reason=f"it cannot be read: {measurement.problem}")
    model, radius = regulator.model, estimate.radius
    if certificate.certified and not all(map(math.isfinite, radius)):
        return Assessment(ready=optional, admissible=optional)
    state, is_narrow = (
        _filled(measurement.state[: len(radius)], estimate.state),
        regulator.is_narrow(radius),
    )
    loads = _filled(measurement.loads, estimate.loads)
    rule = partial(admission, regulator, certificate, optional=optional, measurement=measurement)
    hidden = [(index, x) for index, x in enumerate(model.states) if not x.measured]
    if not (can_wait or is_narrow):  # nothing more can be learnt, so the best case is tested
        rest = model.point_at(dict(zip(names_of(model.loads), loads, strict=True)))
        for index, variable in hidden:
            low, high = state[index] - radius[index], state[index] + radius[index]
            state[index] = min(max(rest[variable.name], low), high)
    found = rule(state, loads)
    for index, sign in itertools.product(range(len(state)), (-1, 1)):
        if model.states[index].measured and math.isnan(measurement.state[index]):
            end = [x + sign * radius[i] if i == index else x for i, x in enumerate(state)]
            if rule(end, loads).admissible != found.admissible:
                return Assessment(ready=False)
    if can_wait and not (is_narrow or found.reason):
        for index, variable in hidden:
            value, far, span = state[index], radius[index], variable.high - variable.low
            if value - far < variable.low or value + far > variable.high:
                reason = f"{variable.name} is only known to be {value:.4g} ± {far:.2g}."
                return _unless_optional(reason, far / span, optional=optional)
    return found


def _filled(readings: Numbers, estimates: Numbers) -> list[float]:
    return [x if math.isfinite(x) else guess for x, guess in zip(readings, estimates, strict=True)]


def _unless_optional(obstacle: str, distance: float, *, optional: bool) -> Assessment:
    if optional:
        return Assessment(ready=True, admissible=True, reason=f"it runs uncertified: {obstacle}")
    return Assessment(ready=True, admissible=False, reason=obstacle, distance=distance)
