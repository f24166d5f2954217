"""Which links are closed, and whom a newcomer's links touch. All parts ask here."""

from collections.abc import Callable, Container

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


def less_one(scenario: Scenario, name: str, parents: tuple[str, ...]) -> list[tuple[str, ...]]:
    """What is left of these parents after the loss of each that a breaker can open."""
    links = scenario.incoming[name]
    return [tuple(x for x in parents if x != lost) for lost in parents if not links[lost].permanent]


def newcomers(scenario: Scenario, known: Container[str]) -> tuple[list[str], list[str]]:
    """The subsystems that are not yet `known`, and the known ones that they touch.

    Those have a link with a newcomer, or share a state of its child and so use that one's model.
    """
    new = [name for name in scenario.subsystems if name not in known]
    children = {x for name in new for x in scenario.children[name]}
    linked = [x for name in new for x in (*scenario.incoming[name], *scenario.children[name])]
    sharers = (
        x
        for owner in sorted(children)
        for x in scenario.children[owner]
        if any(share.owner == owner for share in scenario.subsystems[x].shares)
    )
    return new, [name for name in dict.fromkeys((*linked, *sharers)) if name in known]


def switched_children(scenario: Scenario, name: str) -> list[str]:
    """The children whose links a subsystem's breaker opens."""
    return [x for x in scenario.children[name] if not scenario.incoming[x][name].permanent]


def sensing(scenario: Scenario, name: str) -> list[str]:
    """The subsystem, and those of its children that have a sensor on it."""
    shares = {child: scenario.subsystems[child].shares for child in scenario.children[name]}
    return [name, *(child for child, own in shares.items() if any(x.owner == name for x in own))]
