"""A hash of what a scenario means, by which nodes tell that they run the same one."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass

from pnp_fdc.scenario.description import Constraint, Scenario


def digest_of(scenario: Scenario) -> int:
    """63 bits. The title, `log`, and the order of keys where it has no effect, are left out."""
    meaning = (
        (scenario.sample_time, scenario.duration, scenario.dwell_time, scenario.monitor_only),
        (scenario.when_unplugged, scenario.certificate, scenario.auto_recover, scenario.on_alarm),
        tuple(scenario.subsystems.values()),
        (scenario.links, scenario.events, scenario.hosts, scenario.rigs),
    )
    return int(_hashed(meaning, {})[:16], 16) >> 1


def _hashed(value: object, known: dict[int, str]) -> str:
    """Parts that many subsystems share are hashed once: `known` holds them by identity."""
    if value is None or isinstance(value, str | int | float):
        return ascii(value)
    if id(value) not in known:
        if isinstance(value, Constraint):
            parts = [ascii((sorted(value.coefficients), value.bound))]
        elif is_dataclass(value):
            parts = [_hashed(getattr(value, x.name), known) for x in fields(value) if x.compare]
        elif isinstance(value, tuple):
            parts = [_hashed(part, known) for part in value]
        else:
            assert isinstance(value, Mapping)
            parts = sorted(f"{key!a}:{_hashed(part, known)}" for key, part in value.items())
        known[id(value)] = hashlib.sha256(",".join(parts).encode()).hexdigest()
    return known[id(value)]
