"""Accuracy on six real networks: python -m benchmarks.real_sites FOLDER

FOLDER holds ist/ and sites/. The comparators need Python 3.12 or later and `pip install '.[benchmarks]'`.
"""

import argparse
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from joblib import Parallel, delayed

from benchmarks.real_sites.measure import PARTS, Entries, Options, measure
from benchmarks.real_sites.report import print_goals, print_scores
from benchmarks.real_sites.scores import Scores
from benchmarks.real_sites.tables import REGRESSIONS, read_question

KINDS = ("means", "regressions")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real_sites", description=__doc__)
    parser.add_argument("folder", type=Path)
    for flag, choices in (("--tables", tuple(REGRESSIONS)), ("--questions", KINDS), ("--parts", PARTS)):
        parser.add_argument(flag, nargs="*", choices=choices, default=choices, help="default: all")
    parser.add_argument("--jobs", type=int, default=1, help="how many targets are fitted at once")
    parser.add_argument("--cache", type=Path, help="keeps each fit; take a new folder when mhdc changes")
    parser.add_argument("--comparator-cache", type=Path, help="keeps the fits that outlast such a change")
    parser.add_argument("--released", metavar="PYTHON", help="one with the first release, to compare widths")
    arguments = parser.parse_args()
    if not (arguments.tables and arguments.questions):
        parser.error("Name at least one table and one question.")
    if not all((arguments.folder / name).is_dir() for name in ("ist", "sites")):
        parser.error(f"{arguments.folder} must hold the folders ist and sites.")
    if "comparators" in arguments.parts and not (arguments.comparator_cache or find_spec("balance")):
        parser.error("Install '.[benchmarks]' on Python 3.12 or later, or leave comparators out of --parts.")
    return arguments


def _measure(folder: Path, table: str, kind: str, target: str, options: Options) -> Entries:
    return measure(read_question(folder, table, kind), target, options)


def _score(folder: Path, table: str, kind: str, options: Options, jobs: int) -> Scores:
    question, start = read_question(folder, table, kind), time.monotonic()
    found = Parallel(jobs)(delayed(_measure)(folder, table, kind, site, options) for site in question.sites)
    print(f"{table}, {kind}: {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)
    return Scores(question, dict(zip(question.sites, found, strict=True)))


def main() -> None:
    given = _arguments()
    with TemporaryDirectory() as temporary:
        cache = given.cache or Path(temporary)
        options = Options(tuple(given.parts), cache, given.comparator_cache or cache, given.released)
        for kind in given.questions:
            tables = [_score(given.folder, table, kind, options, given.jobs) for table in given.tables]
            print_scores(tables)
            if kind == "means":
                print_goals(tables)


if __name__ == "__main__":
    main()
