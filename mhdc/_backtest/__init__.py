"""A backtest: each site that has the response is the target in turn, and is compared with its own fit."""

from collections.abc import Callable
from contextlib import closing

from msgspec.structs import asdict

from mhdc import __version__
from mhdc._backtest.packed_study import packed
from mhdc._backtest.schedule import make_schedule
from mhdc._backtest.scores import score_coverage, score_errors
from mhdc._backtest.turn import run_turn
from mhdc._backtest.verdict import reach_verdict
from mhdc._result.backtest_document import (
    REVEALED,
    TRANSPORT,
    BacktestDocument,
    Scores,
    TurnCounts,
    scored_turns,
)
from mhdc._result.document import FORMAT
from mhdc._sizing import jobs_that_fit, judge_files
from mhdc._workers import count_jobs, run_each
from mhdc._workers.cluster import Cluster
from mhdc_core.study.study import Study


def backtest(
    study: Study,
    *,
    jobs: int | None,
    progress: Callable[[str], None],
    cluster: Cluster | None = None,
    reveal: int | None = None,
) -> BacktestDocument:
    progress("Checking the study")
    judge_files(study)
    schedule = make_schedule(study, reveal)
    study, sites = schedule.study, schedule.sites
    if cluster is None:
        run, sent = run_each, study
        jobs = jobs_that_fit(min(count_jobs(jobs), len(sites)), schedule.turn_bytes, "A turn", progress)
    else:
        cluster.check_equation(study.plan.equation)
        run, sent = cluster.run_each, packed(study, sites)
    progress(f"Running {len(sites)} turns")
    done = {}
    tasks = ((sent.with_target(site), reveal) for site in sites)
    with closing(run(run_turn, tasks, jobs=jobs)) as finished:
        for place, turn in finished:
            done[sites[place]] = turn
            progress(f"Finished {sites[place]} ({len(done)} of {len(sites)})")
    targets = {site: done[site] for site in sites}
    scored = scored_turns(targets)
    methods = list(dict.fromkeys([*study.methods, TRANSPORT, REVEALED]))
    scores = Scores(
        format=FORMAT,
        kind="backtest",
        version=__version__,
        study=study.to_dict(),
        targets=targets,
        turns=TurnCounts(len(targets), len(scored), len(targets) - len(scored)),
        errors=score_errors(scored, methods),
        coverage=score_coverage(list(scored.values()), methods),
        excluded=study.excluded,
        warnings=schedule.warnings,
        reveal=reveal,
    )
    return BacktestDocument(**asdict(scores), verdict=reach_verdict(scores))
