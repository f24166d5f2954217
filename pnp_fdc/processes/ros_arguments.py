"""What follows `--ros-args` on a command line: a namespace, parameters and remappings.

One process holds many nodes, so it cannot leave a new namespace or name to rcl, which would give
every node the same one. rcl also ignores a parameter that no node declares.
"""

import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.document import Item, read_document
from pnp_fdc.scenario.text import quoted, read_text

SIM_TIME = "use_sim_time"

_NAMESPACE = re.compile(r"(/(?!\w*__)[A-Za-z_][A-Za-z0-9_]*)*", re.ASCII)
_LONGEST_NAMESPACE = 100
_WITH_VALUE = ("-e", "--enclave", "--log-level", "--log-config-file", "--log-file-name")
_SWITCH = re.compile(r"--(en|dis)able-(rosout|stdout|external-lib)-logs")
_TRUE = ("true", "yes", "on", "y")


class Given(NamedTuple):
    """A parameter for the nodes that match a pattern, such as `/**` or `/left/plant`."""

    nodes: str
    name: str
    value: object

    def is_for(self, node: str) -> bool:
        parts = self.nodes.strip("/").split("/")
        wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
        pattern = "".join(wildcards.get(part) or f"/{re.escape(part)}" for part in parts)
        return bool(re.fullmatch(pattern, node))


@dataclass
class RosArguments:
    """`passed` is what rcl gets. `renames` are rules that cannot be followed."""

    namespace: str = ""
    parameters: list[Given] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    renames: list[str] = field(default_factory=list)

    def uses_sim_time(self, node: str) -> bool:
        given = [x.value for x in self.parameters if x.name == SIM_TIME and x.is_for(node)]
        return bool(given) and str(given[-1]).lower() in _TRUE

    def warn_of_idle(self, declared: Mapping[str, Collection[str]]) -> None:
        """`declared` holds the parameters that have an effect, by the full name of each node."""
        names = {name for known in declared.values() for name in known}
        for given in self.parameters:
            reached = [node for node in declared if given.is_for(node)]
            if any(given.name in declared[node] for node in reached):
                continue
            if given.name in names:
                owner = next(node for node, known in declared.items() if given.name in known)
                _warn(
                    f"the parameter {quoted(given.name)} of {given.nodes}", f"Give it to {owner}."
                )
            elif reached or not declared:
                others = f" The parameters are {', '.join(sorted(names)[:8])}." * bool(names)
                _warn(
                    f"the parameter {quoted(given.name)}", f"Settings are in the scenario.{others}"
                )
        for rule in self.renames:
            _warn(f"the rule {quoted(rule)}", "The nodes keep their names, under one namespace.")


def split(words: Sequence[str]) -> tuple[list[str], RosArguments]:
    """A command's own words, and its ROS arguments."""
    own, found, inside = list[str](), RosArguments(), False
    stream = iter(words)
    for word in stream:
        if word == "--ros-args" or (inside and word == "--"):
            inside = word == "--ros-args"
        elif not inside:
            own.append(word)
        elif _SWITCH.fullmatch(word):
            found.passed.append(word)
        elif word not in ("-r", "--remap", "-p", "--param", "--params-file", *_WITH_VALUE):
            raise InputError(f"--ros-args: {quoted(word)} is no ROS argument. Put it before them.")
        elif (value := next(stream, None)) is None:
            raise InputError(f"--ros-args: {word} needs a value.")
        else:
            _take(word, value, found)
    return own, found


def joined(*namespaces: str) -> str:
    """One below the other, as `/a/b`. The root is the empty text."""
    namespace = "".join(f"/{part}" for part in (x.strip("/") for x in namespaces) if part)
    if not _NAMESPACE.fullmatch(namespace) or len(namespace) > _LONGEST_NAMESPACE:
        raise InputError(
            f"namespace: ROS cannot carry {quoted(namespace)}. Use at most {_LONGEST_NAMESPACE} "
            "ASCII letters, digits and single underscores, such as /lab/rig_1."
        )
    return namespace


def _take(option: str, value: str, found: RosArguments) -> None:
    if option == "--params-file":
        found.parameters += _in_file(read_document(read_text(value), value), "")
    elif option not in _WITH_VALUE:
        left, assigns, right = value.partition(":=")
        if not (left and assigns and right):
            raise InputError(f"--ros-args: {option} {quoted(value)}: write it as NAME:=VALUE.")
        node, _, name = left.rpartition(":")
        if option in ("-p", "--param"):
            found.parameters.append(Given(node or "/**", name, right))
        elif left == "__ns" and not found.namespace:
            found.namespace = joined(right)
            return
        elif name in ("__ns", "__node", "__name"):
            found.renames.append(value)
            return
    found.passed += (option, value)


def _in_file(item: Item, nodes: str, prefix: str | None = None) -> Iterator[Given]:
    """The keys above `ros__parameters` name nodes, and those below it name parameters."""
    if not isinstance(item.value, dict):
        if prefix:
            yield Given(nodes, prefix.removesuffix("."), item.value)
        return
    for key, inner in item.value.items():
        if prefix is not None:
            yield from _in_file(inner, nodes, f"{prefix}{key}.")
        elif key == "ros__parameters":
            yield from _in_file(inner, nodes, "")
        else:
            yield from _in_file(inner, f"{nodes}/{key.strip('/')}")


def _warn(what: str, advice: str) -> None:
    print(f"warning: {what} has no effect. {advice}", file=sys.stderr, flush=True)
