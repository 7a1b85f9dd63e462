"""A backtest: each site that has the response plays the target in turn, and is judged by its own fit."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

from mhdc import __version__
from mhdc._backtest.packed_study import packed
from mhdc._backtest.schedule import draw_up
from mhdc._backtest.scores import score_coverage, score_errors
from mhdc._backtest.turn import play
from mhdc._backtest.verdict import judge
from mhdc._sizing import jobs_that_fit, judge_files
from mhdc._workers import count_jobs, run_each
from mhdc._workers.cluster import Cluster
from mhdc_core.study.study import Study

FORMAT = 1


def backtest(
    study: Study, *, jobs: int | None, progress: Callable[[str], None], cluster: Cluster | None = None
) -> dict[str, Any]:
    """The backtest as plain data: what `--json` holds."""
    progress("Checking the study")
    judge_files(study)
    schedule = draw_up(study)
    study, sites = schedule.study, schedule.sites
    if cluster is None:
        run, carried = run_each, study
        jobs = jobs_that_fit(min(count_jobs(jobs), len(sites)), schedule.turn_bytes, "A turn", progress)
    else:
        cluster.check_equation(study.plan.equation)
        run, carried = cluster.run_each, packed(study, sites)
    progress(f"Playing {len(sites)} turns")
    played = {}
    with closing(run(play, map(carried.with_target, sites), jobs=jobs)) as finished:
        for place, turn in finished:
            played[sites[place]] = turn
            progress(f"Played {sites[place]} ({len(played)} of {len(sites)})")
    targets = {site: played[site] for site in sites}
    scored = {site: turn for site, turn in targets.items() if turn["failure"] is None}
    document = {
        "format": FORMAT,
        "kind": "backtest",
        "version": __version__,
        "study": study.to_dict(),
        "targets": targets,
        "turns": {"played": len(targets), "scored": len(scored), "failed": len(targets) - len(scored)},
        "errors": score_errors(scored, study.methods),
        "coverage": score_coverage(list(scored.values()), study.methods),
        "excluded": study.excluded,
        "warnings": list(schedule.warnings),
    }
    return document | {"verdict": judge(document)}
