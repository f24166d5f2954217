"""The samples in which each subsystem was outside its limits, and who is to blame for them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pnp_fdc.results.troubles import STRANDED
from pnp_fdc.scenario.description import Scenario


@dataclass(frozen=True)
class _Tally:
    """So many samples, between two steps."""

    samples: int
    first: int
    last: int

    def after(self, earlier: "_Tally | None") -> "_Tally":
        if earlier is None:
            return self
        return _Tally(earlier.samples + self.samples, earlier.first, self.last)

    def times(self, scenario: Scenario) -> list[float]:
        return [scenario.time_of(self.first), scenario.time_of(self.last)]


class Breaches:
    """Only a healthy subsystem that is plugged in is promised its limits.

    Whether a healthy one was unplugged by mistake is known only from alarms, which may be heard
    late. So each of its times out of service has a tally of its own.
    """

    def __init__(self) -> None:
        self._violations: dict[str, _Tally] = {}
        self._unpromised: Counter[str] = Counter()
        self._out_of_service: dict[tuple[str, int], _Tally] = {}

    def add(self, name: str, step: int, *, faulty: bool, out_since: int | None) -> None:
        """One sample outside, after all earlier ones. `out_since` is None while plugged in."""
        sample = _Tally(1, step, step)
        if faulty:
            self._unpromised[name] += 1
        elif out_since is None:
            self._violations[name] = sample.after(self._violations.get(name))
        else:
            self._unpromised[name] += 1
            outage = name, out_since
            self._out_of_service[outage] = sample.after(self._out_of_service.get(outage))

    def as_json(
        self, scenario: Scenario, wrong_outages: Mapping[str, Sequence[tuple[int, float]]]
    ) -> dict[str, Any]:
        """`wrong_outages` are the steps in which each subsystem was unplugged by mistake."""
        stranded: dict[str, _Tally] = {}
        for (name, since), tally in self._out_of_service.items():
            if any(start <= since < end for start, end in wrong_outages.get(name, ())):
                stranded[name] = tally.after(stranded.get(name))
        violations = self._violations.items()
        return {
            "limit_violations": sum(tally.samples for _, tally in violations),
            "violations_by_subsystem": {name: tally.samples for name, tally in violations},
            "violation_times": {name: tally.times(scenario) for name, tally in violations},
            "outside_while_faulty_or_unplugged": dict(self._unpromised),
            STRANDED: {
                name: {"samples": tally.samples, "times": tally.times(scenario)}
                for name, tally in stranded.items()
            },
        }
