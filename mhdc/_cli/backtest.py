"""The command that tries a study on its own sources."""

import sys
from typing import Annotated

import typer

from mhdc._cli.fit import load_study
from mhdc._cli.options import Data, Jobs, Json, Methods, Out, Scheduler, Seed, StudyPath, Variance, Verbose
from mhdc._cli.results import store, to_json
from mhdc._progress import progress_line
from mhdc_core.errors import EstimationError


def backtest(
    study: StudyPath,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    methods: Methods = None,
    variance: Variance = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    reveal: Annotated[
        int | None, typer.Option(metavar="N", help="Reveal N of each target's responses, as labelled rows.")
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Check on your own network whether calibration helps.

    Each source in turn is the target, with its response hidden, and the estimates and their intervals
    are compared with the site's own fit. With --scheduler, the sites' rows are sent to the workers.
    """
    loaded = load_study(study, data, methods, variance, seed, out)
    from mhdc._backtest import backtest as run
    from mhdc._backtest.summary import summarise
    from mhdc._workers.cluster import cluster_at

    with cluster_at(scheduler) as cluster, progress_line() as progress:
        document = run(loaded, jobs=jobs, progress=progress, cluster=cluster, reveal=reveal)
    body, warnings = summarise(document, verbose)
    if warnings:
        print(warnings, file=sys.stderr)
    sys.stdout.write(to_json(document) if as_json else f"{body}\n")
    store(document, out)
    if not document.turns.scored:
        site, turn = next(iter(document.targets.items()))
        raise EstimationError(f"No turn could be scored. At {site}, for one: {turn.failure}")
