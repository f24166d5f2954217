"""What a design guarantees."""

import re
from dataclasses import dataclass, field, replace

from pnp_fdc.model.split import Cancel
from pnp_fdc.synthesis.law import Law

# What every design tries to cover. Only the first is required.
COVERS = ("coupling", "noise", "sampling")
_NUMBERED = re.compile(r"\b(parent|link) (\d+)\.(?=\w)")


@dataclass(frozen=True)
class Certificate:
    """If `certified`, the limits hold against all in `covers`, while the parents keep theirs.

    `not_covered` gives the reason for each of noise and sampling that is left out, and `reason`
    that for a refusal. `tube` is the tube's half-width in each state and input, and `shares` the
    part of each limit that it takes. `reach` is how far one state can start from its set-point,
    with the others at theirs. `working_limits` are those given to states that had none.
    `load_steps` says whether any one load may jump across its range from wherever it has settled,
    and `probe_cost` what probing adds to the mean stage cost. `region` has the ranges that are
    certified, where they are narrower than the limits. `narrowing` is the time that the estimate
    needs before the first certified move. `offset_free` says that a disturbance observer holds the
    set-point under any constant error; where it has one that may not, `offset_obstacle` says why.

    If `converges`, its `loop_gain` meets the small-gain condition, and `convergence_obstacle`
    otherwise says why not. `raised_weights` are those that had to give way for it.
    """

    certified: bool
    covers: list[str] = field(default_factory=list)
    not_covered: dict[str, str] = field(default_factory=dict)
    reason: str = ""
    cancels: Cancel = "nothing"
    horizon: int = 0
    tube: dict[str, float] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)
    reach: dict[str, list[float]] = field(default_factory=dict)
    working_limits: dict[str, list[float]] = field(default_factory=dict)
    load_steps: bool = True
    probe_cost: float = 0.0
    region: dict[str, list[float]] = field(default_factory=dict)
    narrowing: float = 0.0
    offset_free: bool = False
    offset_obstacle: str = ""
    converges: bool = False
    convergence_obstacle: str = ""
    loop_gain: float = 0.0
    raised_weights: dict[str, float] = field(default_factory=dict)

    def in_names_of(self, name: str, parents: tuple[str, ...]) -> "Certificate":
        """A design is shared by all that are alike, so its texts number their parents and links."""

        def named(found: re.Match[str]) -> str:
            parent = parents[int(found[2]) - 1]
            return f"{parent}." if found[1] == "parent" else f"{parent}-{name}."

        def told(text: str) -> str:
            return _NUMBERED.sub(named, text)

        return replace(
            self,
            reason=told(self.reason),
            not_covered={cover: told(why) for cover, why in self.not_covered.items()},
            offset_obstacle=told(self.offset_obstacle),
            convergence_obstacle=told(self.convergence_obstacle),
        )

    def weaker_than(self, other: "Certificate") -> str:
        """What `other` covers and this one does not, with the reasons."""
        return " ".join(
            f"{name} is no longer covered: {why}"
            for name, why in self.not_covered.items()
            if name in other.covers
        )


@dataclass(frozen=True, eq=False)
class Design:
    """A refused design has no law."""

    certificate: Certificate
    law: Law | None
