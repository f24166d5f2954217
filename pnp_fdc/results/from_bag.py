"""The trace and the summary of a run, made again from its bag alone."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs import bag_reader
from pnp_fdc.logs.bag_types import SETUP
from pnp_fdc.logs.measurements import REORDER_STEPS
from pnp_fdc.results.folder import ResultFolder, claim
from pnp_fdc.scenario import parse_with_additions
from pnp_fdc.signals import Cause, Command, Event, Finding, PlantRecord, Verdict

_SIGNALS = {f"pnp_fdc/msg/{x.__name__}": x for x in (Command, Event, Finding, PlantRecord, Verdict)}
# A record waits for verdicts that were recorded late, within this much memory.
_WAITING_VERDICTS = 50_000


def results_from_bag(bag: Path, folder: Path) -> None:
    """Fill an empty folder. Messages of any other scenario in the bag are left out."""
    whole = bag_reader.scenario_in(bag)
    stages = [
        parse_with_additions(whole.text, whole.additions[:count], str(bag))
        for count in range(len(whole.additions) + 1)
    ]
    by_width = {len(stage.subsystems): stage for stage in stages}
    claim(folder, whole)
    results = ResultFolder(folder, stages[0], scored=not whole.rigs)
    types = {topic.type for topic in bag_reader.read_topics(bag)}
    results.summary.episodes.sought = any(_SIGNALS.get(name) is Finding for name in types)
    records: dict[int, PlantRecord] = {}
    verdicts: dict[int, dict[str, Verdict]] = defaultdict(dict)
    written, width, digest, finished = -1, len(stages[0].subsystems), None, False

    def write_oldest() -> None:
        nonlocal written, width
        record = records.pop(written := min(records))
        if len(record.plugged) > width and len(record.plugged) in by_width:
            results.extend(by_width[width := len(record.plugged)])
        if len(record.plugged) == width:
            results.add(record, verdicts.pop(written, {}))

    try:
        for raw in bag_reader.read_raw(bag):
            if raw[1] == SETUP:
                setup = bag_reader.decode_from(bag, raw)
                if setup.text == whole.text:
                    digest, finished = setup.scenario, finished or setup.finished
            elif raw[1] in _SIGNALS:
                message = bag_reader.decode_from(bag, raw)
                if digest not in (None, message.scenario):
                    continue
                signal = bag_reader.as_signal(_SIGNALS[raw[1]], message)
                if isinstance(signal, Event):
                    results.summary.event(signal)
                elif isinstance(signal, Finding):
                    causes = tuple(bag_reader.as_signal(Cause, x) for x in signal.causes)
                    results.summary.episodes.add(replace(signal, causes=causes))
                elif isinstance(signal, Command):
                    results.summary.command(signal)
                elif signal.step <= written:
                    continue
                elif isinstance(signal, Verdict):
                    verdicts[signal.step][signal.subsystem] = signal
                else:
                    records[signal.step] = signal
                    if len(records) > max(REORDER_STEPS, _WAITING_VERDICTS // width):
                        write_oldest()
        while records:
            write_oldest()
        if not results.summary.steps:
            raise InputError(
                f"{bag}: it holds no message of /plant/record. Record that topic too, or give "
                "the bag to 'pnp-fdc diagnose'."
            )
        if not finished and results.summary.steps != whole.steps:
            results.summary.interrupt()
    finally:
        results.close()
