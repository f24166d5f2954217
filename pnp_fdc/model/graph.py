"""The order in which subsystems act on each other."""

from collections.abc import Collection, Iterable, Mapping

Parents = Mapping[str, Collection[str]]


def reachable(neighbours: Parents, start: Iterable[str]) -> list[str]:
    """`start`, and all that lie any number of steps from it, nearest first."""
    found = list(dict.fromkeys(start))
    known = set(found)
    for name in found:
        new = [other for other in neighbours[name] if other not in known]
        known.update(new)
        found += new
    return found


def connected_components(parents: Parents, names: Collection[str]) -> list[list[str]]:
    """These subsystems, in groups that no link between two of them joins."""
    linked: dict[str, list[str]] = {name: [] for name in names}
    for name, others in linked.items():
        others += [parent for parent in parents[name] if parent in linked]
    for name in names:
        for parent in (parent for parent in parents[name] if parent in linked):
            linked[parent].append(name)
    return strong_components(linked)


def strong_components(parents: Parents) -> list[list[str]]:
    """The groups in which each acts on every other, parents' groups first (Tarjan, 1972)."""
    groups: list[list[str]] = []
    stack: list[str] = []
    lowest: dict[str, float] = {}
    for root in (name for name in parents if name not in lowest):
        lowest[root], stack = 0, [root]
        path = [(root, 0, iter(parents[root]))]
        while path:
            name, depth, waiting = path[-1]
            parent = next(waiting, None)
            if parent is None:
                path.pop()
                if lowest[name] == depth:
                    groups.append(stack[depth:])
                    lowest |= dict.fromkeys(stack[depth:], float("inf"))
                    del stack[depth:]
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[name])
            elif parent in lowest:
                lowest[name] = min(lowest[name], lowest[parent])
            else:
                lowest[parent] = len(stack)
                path.append((parent, len(stack), iter(parents[parent])))
                stack.append(parent)
    return groups
