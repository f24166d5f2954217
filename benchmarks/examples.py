"""The processor time of `simulate` on an earlier commit's examples, then and now."""

import tempfile
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from common import row, table
from earlier import COMMIT, ROOT, command_seconds, earlier_tree

REPEATS, SAMPLES = 10, 600


def seconds_of(trees: tuple[Path, Path], path: Path, scratch: Path) -> list[float]:
    """By tree. The two take turns, and the best of each counts, so the designs are cached."""
    given = YAML(typ="safe").load(path)
    if "duration" not in given:
        text, path = path.read_text(), scratch / path.name
        path.write_text(f"{text}\nduration: {SAMPLES * given['sample_time']}\n")
    found = np.zeros((REPEATS, len(trees)))
    for repeat, side in np.ndindex(found.shape):
        words = "simulate", path, "--out", scratch / f"out{side}", "--overwrite"
        found[repeat, side] = command_seconds(trees[side], *words, designs=scratch / f"cache{side}")
    return list(found.min(axis=0))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        trees = earlier_tree(Path(folder)), ROOT
        table("Example", f"{COMMIT}, s", "Now, s", "Ratio")
        for path in sorted((trees[0] / "config").glob("*.yaml")):
            (scratch := Path(folder) / path.stem).mkdir()
            old, new = seconds_of(trees, path, scratch)
            row(f"`{path.stem}`", f"{old:.2f}", f"{new:.2f}", f"{new / old:.2f}")
