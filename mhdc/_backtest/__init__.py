"""A backtest: each site that has the response is the target in turn, and is compared with its own fit."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from msgspec.structs import asdict

from mhdc import __version__
from mhdc._backtest.groups import describe_jobs, groups_of
from mhdc._backtest.packed_study import packed
from mhdc._backtest.schedule import make_schedule
from mhdc._backtest.scores import score_coverage, score_errors
from mhdc._backtest.shared_study import shared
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
from mhdc_core.study.groups import check_result_count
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
    by, groups = study.by, groups_of(study)
    schedule = make_schedule(study.each_target()[0], reveal)
    warnings = (*schedule.warnings, *describe_jobs(study))
    study, sites = schedule.study, schedule.sites
    if cluster is None:
        run, sent = run_each, shared(study)
        jobs = jobs_that_fit(min(count_jobs(jobs), len(sites)), schedule.turn_bytes, "A turn", progress)
    else:
        cluster.check_equation(study.plan.equation)
        run, sent = cluster.run_each, packed(study, sites, by)
    check_result_count(len(sites) * len(groups))
    turns = {
        f"{site} ({group.label(by)})" if by else site: sent.with_target(site).of_group(by, group)
        for site in sites
        for group in groups
    }
    # Group by group, since a source's selection of rows serves the turns of one group.
    names = [name for first in range(len(groups)) for name in list(turns)[first :: len(groups)]]
    progress(f"Running {len(names)} turns")
    done = {}
    tasks = ((turns[name], reveal) for name in names)
    with closing(run(run_turn, tasks, jobs=jobs)) as finished:
        for place, turn in finished:
            done[names[place]] = turn
            progress(f"Finished {names[place]} ({len(done)} of {len(names)})")
    targets = {name: done[name] for name in turns}
    scored = scored_turns(targets)
    methods = list(dict.fromkeys([*study.methods, TRANSPORT, REVEALED]))
    scores = Scores(
        format=FORMAT,
        kind="backtest",
        version=__version__,
        study=replace(study, by=by).to_dict(),
        targets=targets,
        turns=TurnCounts(len(targets), len(scored), len(targets) - len(scored)),
        errors=score_errors(scored, methods),
        coverage=score_coverage(list(scored.values()), methods),
        excluded=study.excluded,
        warnings=warnings,
        reveal=reveal,
    )
    return BacktestDocument(**asdict(scores), verdict=reach_verdict(scores))
