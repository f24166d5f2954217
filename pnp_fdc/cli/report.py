"""`pnp-fdc report`."""

import argparse
import tempfile
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.report import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a folder of results, or the bag of a run"
    )


def main(args: argparse.Namespace) -> int:
    source: Path = args.folder
    if source.is_file() or (
        not (source / "summary.json").exists()
        and any(next(source.glob(x), None) for x in ("*.mcap*", "*.db3*", "bag/*.mcap"))
    ):
        print(_from_bag(source))
    else:
        print(write_report(source))
    return 0


def _from_bag(bag: Path) -> Path:
    """The page goes into a bag's folder, or beside a lone file."""
    from pnp_fdc.logs.bag_reader import is_bag  # these are slow to import
    from pnp_fdc.results.from_bag import results_from_bag

    if not is_bag(bag):
        raise InputError(f"{bag}: give the folder that holds the results, or a bag's .mcap file.")
    page = bag / "report.html" if bag.is_dir() else bag.with_name(f"{bag.stem}.report.html")
    with tempfile.TemporaryDirectory(prefix="pnp_fdc-") as scratch:
        folder = Path(scratch, bag.resolve().stem)
        results_from_bag(bag, folder)
        return write_report(folder, page)
