"""The subsystems that joined a recorded run, which the user's scenario file does not have."""

from pathlib import Path

from pnp_fdc.scenario import Scenario, extend_scenario, parse_scenario, read_text
from pnp_fdc.scenario.document import read_document
from pnp_fdc.scenario.node import Node


def addition_path(folder: Path, number: int) -> Path:
    return folder / f"addition-{number}.yaml"


def saved_additions(folder: Path) -> list[str]:
    """The files that joined the run of a results folder, in order."""
    texts: list[str] = []
    while (path := addition_path(folder, len(texts) + 1)).is_file():
        texts.append(read_text(path))
    return texts


def with_joined(scenario: Scenario, log: Path) -> Scenario:
    """The scenario with what joined the run of this log, unless the file has that already."""
    texts = [text for text in _recorded_additions(log) if text not in scenario.additions]
    written = parse_scenario(scenario.text) if texts and scenario.additions else scenario
    for number, text in enumerate(texts, 1):
        source = f"{log}, addition {number}"
        names = Node(read_document(text, source), source).fields("addition")["subsystems"].entries()
        if names.keys() - written.subsystems.keys() - written.groups.keys():
            scenario = extend_scenario(scenario, text, source)
    return scenario


def _recorded_additions(log: Path) -> list[str]:
    """A results folder tells at once. A bag alone has to be read through."""
    from pnp_fdc.logs import bag_reader  # slow to import, and the nodes have no use for it

    folder = log.parent if log.name == "trace.csv" else log
    if (folder / "summary.json").is_file():
        return saved_additions(folder)
    if (folder / "trace.csv").is_file() or not bag_reader.is_bag(log):
        return []
    setup = bag_reader.fullest_setup(log)
    return list(setup.additions) if setup else []
