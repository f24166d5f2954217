"""Whether a subsystem misfits now, or the diagnoser's filters only remember that it did."""

import numpy as np

from pnp_fdc.diagnosis.trail import Record
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.isolation.first_test import guess
from pnp_fdc.isolation.hypothesis import Hypothesis, Sample

# After so many samples in which none of the diagnoser's tests has failed, they have forgotten.
_FORGOTTEN = 50


class Misfits:
    """After each misfit, the same tests start afresh. The next one counts once they fail too."""

    def __init__(self) -> None:
        self._afresh: Hypothesis | None = None
        self._quiet = 0

    def is_new(self, models: FaultyModels, record: Record, sample: Sample) -> bool:
        """Call it with every sample, in order."""
        self._quiet = 0 if record.misfit else self._quiet + 1
        if self._afresh is not None and self._quiet < _FORGOTTEN:
            self._afresh = self._afresh.advanced(models, sample, None)
        else:
            self._afresh = None
        is_ruled_out = self._afresh is None or not self._afresh.is_possible or self._afresh.is_lost
        if not (record.misfit and is_ruled_out):
            return False
        self._afresh = guess(None, np.array([float(sample.step)])).advanced(models, sample, None)
        return True
