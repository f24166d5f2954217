"""Guessing which of a log's names stands for which variable, for a `log` section to suggest."""

import difflib
import json
import re

_TIME_LIKE = re.compile(r"t|.*time.*|.*stamp|sec(ond)?s?|date|zeit|temps", re.IGNORECASE)

# By the names that people give a variable, how the paths of its likely fields end.
_USUAL_FIELDS = {
    "v vx speed velocity": ("linear.x", "linear_velocity", "speed", "velocity"),
    "w wz omega yawrate": ("angular.z", "angular_velocity.z", "angular_velocity", "velocity"),
    "theta psi heading": ("yaw", "theta"),
}


def usual_fields(label: str) -> list[str]:
    """The likeliest first. A command has those of what it commands: `v_cmd` is like `v`."""
    name = re.sub(r"(\b|_)(cmd|command|ref|set|u)(\b|_)", "", label.partition(".")[2].casefold())
    usual = (ends for x, ends in _USUAL_FIELDS.items() if name.replace("_", "") in x.split())
    return [name, *next(usual, ())]


def is_time(title: str) -> bool:
    return bool(_TIME_LIKE.fullmatch(title))


def as_yaml(heading: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w.]*", heading)
    return heading if plain else json.dumps(heading, ensure_ascii=False)


def guessed_names(labels: list[str], headings: list[str]) -> dict[str, str]:
    """Pairs by likeness, best first: `h1.T` is like `h1_T`, `T_h1` and `T1`."""

    def bare(text: str) -> str:
        return re.sub(r"[(\[].*|[\W_]", "", text[:60]).casefold()

    def likeness(label: str, heading: str) -> float:
        if label == "time":
            return 0.99 * is_time(bare(heading))
        owner, _, name = label.partition(".")
        forms = (label, name + owner, name + re.sub(r"\D", "", owner))
        return max(difflib.SequenceMatcher(None, bare(x), bare(heading)).ratio() for x in forms)

    pairs = [(likeness(x, heading), x, heading) for x in labels for heading in headings[:200]]
    found: dict[str, str] = {}
    for score, label, heading in sorted(pairs, key=lambda pair: -pair[0]):
        if score >= 0.75 and label not in found and heading not in found.values():
            found[label] = heading
    return found
