"""The one rule by which a subsystem starts a run, or rejoins it."""

import math

from pnp_fdc.control.regulator import Regulator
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

    The reason says what stands in that law's way. A state that has no sensor may be NaN, and is
    then taken to be at its set-point. A missing reading of any other leaves the answer open.
    The commands in force are those of `measurement`, or else the set-point's.
    """
    if not certificate.certified:
        return _unless_optional(certificate.reason, 0.0, optional=optional)
    model = regulator.model
    for variable, value in zip((*model.states, *model.loads), (*state, *loads), strict=True):
        if variable.measured and not math.isfinite(value):
            return Assessment(ready=optional, admissible=optional)
    known = zip(names_of(model.loads), loads, strict=True)
    rest = model.point_at({key: x if math.isfinite(x) else model.point[key] for key, x in known})
    pairs = list(zip(model.states, state, strict=True))
    filled = [x if math.isfinite(x) else rest[v.name] for v, x in pairs]
    obstacle = regulator.obstacle(filled, loads, measurement)
    if not obstacle:
        return Assessment(ready=True, admissible=True)
    widths = {key: high - low or 1.0 for key, (low, high) in certificate.reach.items()}
    ways = [abs(x - rest[v.name]) / widths[v.name] for v, x in pairs if math.isfinite(x)]
    return _unless_optional(obstacle, max(*ways, 1e-9), optional=optional)


def _unless_optional(obstacle: str, distance: float, *, optional: bool) -> Assessment:
    if optional:
        return Assessment(ready=True, admissible=True, reason=f"it runs uncertified: {obstacle}")
    return Assessment(ready=True, admissible=False, reason=obstacle, distance=distance)
