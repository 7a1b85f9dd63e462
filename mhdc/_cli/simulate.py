"""The command that runs Monte Carlo studies."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mhdc._cli.options import Jobs, Json, Scheduler, Seed, Variance
from mhdc._cli.results import prepare, store, to_json
from mhdc._progress import progress_line
from mhdc_core.errors import EstimationError, InputError


def simulate(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="DESIGN...", help="A name from --list, or a design file.", show_default=False),
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws of each design.")] = 200,
    seed: Seed = None,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="NAME", help="Run these methods, not the design's. Repeatable."),
    ] = None,
    variance: Variance = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the JSON, the report and the checkpoints here.")
    ] = None,
    as_json: Json = False,
    listing: Annotated[bool, typer.Option("--list", help="Show the designs that have names.")] = False,
) -> None:
    """Measure bias, RMSE, coverage, size and power on simulated sites.

    Finished draws are kept, so the same command resumes a run, and more --draws extend it.
    """
    from mhdc._simulate import catalog, checkpoint, draw, runner, summary
    from mhdc._workers.cluster import cluster_at

    if listing:
        sys.stdout.write(
            to_json({"designs": catalog.NAMES}) if as_json else catalog.describe_catalog() + "\n"
        )
        return
    if not names:
        raise InputError("Name a design or a design file. `mhdc simulate --list` shows the names.")
    designs = catalog.find_designs(names, methods, variance, seed)
    prepare(out, map(Path, names), "simulation")
    folder = checkpoint.cache_folder() if out is None else out / "checkpoints"
    try:
        with cluster_at(scheduler) as cluster, progress_line() as progress:
            document = runner.simulate(designs, draws, folder, jobs, progress, cluster)
    except KeyboardInterrupt:
        print("\nStopped. Run the same command to resume.", file=sys.stderr)
        raise
    sys.stdout.write(to_json(document) if as_json else summary.summarise(document) + "\n")
    store(document, out)
    for design in document.designs:
        if not any(each.draws for name, each in design.estimates.items() if name != draw.ORACLE):
            raise EstimationError(f"No draw of {design.name} gave an estimate. The result says why.")
