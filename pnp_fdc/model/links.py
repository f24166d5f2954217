"""Which links are closed. The plant, the supervisor and the readers of logs all ask here."""

from collections.abc import Callable

from pnp_fdc.scenario.description import Link, Scenario

Plugged = Callable[[str], bool | None]


def is_closed(link: Link, plugged: Plugged) -> bool:
    """A link is closed while both its ends are plugged in, and always if it is permanent."""
    return link.permanent or bool(plugged(link.parent) and plugged(link.child))


def closed_parents(scenario: Scenario, name: str, plugged: Plugged) -> tuple[str, ...]:
    """The parents that act on a subsystem, in the file's order."""
    return tuple(x for x, link in scenario.incoming[name].items() if is_closed(link, plugged))


def closed_children(scenario: Scenario, name: str, plugged: Plugged) -> tuple[str, ...]:
    """The children that a subsystem acts on, in the file's order."""
    incoming = scenario.incoming
    return tuple(x for x in scenario.children[name] if is_closed(incoming[x][name], plugged))
