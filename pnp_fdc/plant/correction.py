"""The readings of a sensor whose bias has been accommodated, as all nodes get them."""

from collections.abc import Sequence
from dataclasses import replace

from pnp_fdc.model.accommodation import Accommodation
from pnp_fdc.model.local import names_of
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Measurement, Numbers


def corrected(measurement: Measurement, own: Subsystem, taken_in: Accommodation) -> Measurement:
    """Each reading less the middle of its bias's range."""

    def less_bias(readings: Numbers, labels: Sequence[str]) -> list[float]:
        pairs = zip(readings, labels, strict=True)
        return [reading - taken_in.middle("bias", label) for reading, label in pairs]

    return replace(
        measurement,
        state=less_bias(measurement.state, names_of(own.observables)),
        loads=less_bias(measurement.loads, names_of(own.loads)),
        shared=less_bias(measurement.shared, [share.label for share in own.shares]),
    )
