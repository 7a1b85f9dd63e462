"""Pooled mode: every site's rows in this process."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from mhdc._objects import split_objects
from mhdc._progress import progress_line
from mhdc._result import Result
from mhdc._result.document import write_document
from mhdc._result.results import Results, SparseWeights
from mhdc._result.results_document import Entry, write_results
from mhdc._sizing import judge_files
from mhdc._study import Study
from mhdc._workers import count_jobs
from mhdc_core.errors import Error, InputError
from mhdc_core.run.jobs import local_jobs, or_failure, require_some, run_job
from mhdc_core.run.runner import run_study
from mhdc_core.runtime.memory import exhaustion_reported
from mhdc_core.runtime.threads import cores
from mhdc_core.sites import Source
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.sites.published import target_site
from mhdc_core.study import study as core
from mhdc_core.study.keys import table_section
from mhdc_core.study.local_plan import LocalPlan
from mhdc_core.study.published import is_published
from mhdc_core.study.section import is_paths

_TARGET = "target"


def fit(
    formula: str | Study,
    *,
    target: object = None,
    sources: Mapping[str, object] | None = None,
    covariates: Sequence[str] | str | Mapping[str, Any] | None = None,
    family: str | None = None,
    methods: Sequence[str] | str | None = None,
    variance: str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    **keys: Any,
) -> Result | Results:
    """Estimate the target's regression or mean from the sources, and test whether they agree.

    `formula` is an R-style formula such as "y ~ x1 + x2", or a `Study`. With a formula, `target` is a
    pandas or polars frame, `sources` maps names to frames, and `covariates` lists what the sites are
    balanced on, or is "all". Any other key of a study file goes by its name, a table as a dict:
    `time={"column": "date"}`. With a `Study`, only `methods`, `variance`, `seed` and `jobs` may be given.
    In place of a frame, give a path, a pattern such as "a/*.csv", or a list of either.
    `jobs` limits the cores that are used, and changes no result.

    A target that is known from a published table is a dict: `{"rows": 300, "means": {"AGE": 50.1}}`.
    A site with keys of its own is a dict: `{"file": frame, "labelled": True}`. For one long frame,
    pass `table={"file": frame, "site": "country"}`, and as `target` its name, or a dict with its `name`.

    With `by=["sex"]`, or `targets={"a": frame, ...}` in place of `target`, it returns `Results`.

    Raises `InputError` for input that cannot be used, and `EstimationError` if no valid estimate exists.
    """
    keys = {"covariates": covariates, "family": family} | keys | {"target": target, "sources": sources}
    keys = {name: value for name, value in keys.items() if value is not None}
    if isinstance(formula, Study):
        if given := list(keys):
            raise InputError(f"A Study already settles `{given[0]}`. Change it in the study file.")
        study = formula._checked
    else:
        study = _study_of(formula, keys.pop("target", None), keys.pop("sources", None), keys)
    study = study.with_options([methods] if isinstance(methods, str) else methods, variance, seed)
    with progress_line(only_on_terminal=True) as progress:
        return (fit_jobs if study.has_jobs else fit_study)(study, progress, jobs)


def network_of(study: core.Study) -> LocalNetwork:
    return LocalNetwork(target_site(study), [Source(study.table(name)) for name in study.sources])


def fit_study(study: core.Study, progress: Callable[[str], None], jobs: int | None) -> Result:
    judge_files(study)
    network = network_of(study)
    with exhaustion_reported("The fit"), cores(count_jobs(jobs)):
        found = run_study(
            network,
            study.plan,
            analysis=study.analysis,
            methods=study.methods,
            variance=study.variance,
            progress=progress,
        )
    return Result(write_document(study, found, None), found.weights)


def fit_jobs(study: core.Study, progress: Callable[[str], None], jobs: int | None) -> Results:
    """One job at a time, so that the study needs little more memory than one fit does."""
    judge_files(study)
    entries, weights, outcomes = [], [], []
    with exhaustion_reported("The fit"), cores(count_jobs(jobs)):
        listed = local_jobs(study)
        for number, job in enumerate(listed.jobs, 1):
            progress(f"Fitting {job.label} ({number} of {len(listed.jobs)})")
            found = or_failure(partial(run_job, job.study, network_of(job.study), lambda _: None))
            entries.append(Entry.of(job, found))
            outcomes.append((job, found if isinstance(found, Error) else None))
            if not isinstance(found, Error):
                weights.append(SparseWeights(found.weights))
    require_some(outcomes)
    return Results(write_results(study, entries, listed.warnings, None), weights)


def _study_of(formula: object, target: object, sources: object, keys: dict[str, Any]) -> core.Study:
    if not isinstance(formula, str) or ("~" not in formula and formula.endswith(".toml")):
        raise InputError(
            'The first argument is a formula, such as "y ~ x", or a Study. For a study file, '
            "use mhdc.fit(mhdc.Study.load(path))."
        )
    keys, equation, learners = split_objects(keys)
    named = {"name": target} if isinstance(target, str | int) else target
    if "table" in keys and sources is None and target is None:
        study = core.Study.from_mapping({"formula": formula, **keys})
    elif "targets" in keys:
        study = _study_of_targets(formula, target, sources, keys)
    elif "table" in keys and sources is None and isinstance(named, Mapping) and "file" not in named:
        study = core.Study.from_mapping({"formula": formula, "target": named, **keys})
    else:
        study = _study_of_frames(formula, target, sources, keys)
    if equation is None and not learners:
        return study
    return study.with_plans(lambda plan: LocalPlan(**vars(plan), given_equation=equation, learners=learners))


def _split_frames(
    sites: Mapping[str, object], targets: Collection[str] = ()
) -> tuple[dict[str, object], dict[str, dict[str, Any]]]:
    """The frames of those sites that are given as one, and every site's keys."""
    frames, entries = {}, {}
    for site, given in sites.items():
        if isinstance(given, Mapping) and site in targets and is_published(given):
            entries[site] = dict(given)
            continue
        entries[site] = dict(given) if isinstance(given, Mapping) and "file" in given else {"file": given}
        if not is_paths(entries[site]["file"]):
            frames[site] = entries[site].pop("file")
    return frames, entries


def _study_of_targets(formula: str, target: object, sources: object, keys: dict[str, Any]) -> core.Study:
    targets = keys["targets"]
    if target is not None or not isinstance(targets, Mapping) or not isinstance(sources, Mapping):
        raise InputError(
            'Pass targets={"a": frame, ...} in place of target, and sources={"name": frame, ...}.'
        )
    (frames, targets), (others, sources) = _split_frames(targets, targets), _split_frames(sources)
    keys = keys | {"formula": formula, "targets": targets, "sources": sources}
    return core.Study.from_mapping(keys, frames=frames | others)


def _study_of_frames(formula: str, target: object, sources: object, keys: dict[str, Any]) -> core.Study:
    if "table" in keys:
        raise InputError('With `table`, give the target by its name, as in target="Poland", and no sources.')
    if target is None or not isinstance(sources, Mapping) or not sources:
        raise InputError('A formula needs data: pass target=frame and sources={"name": frame, ...}.')
    if not all(isinstance(name, str) for name in sources):
        raise InputError("The keys of `sources` are the sites' names. Give each as text.")
    own = target if isinstance(target, Mapping) and ("file" in target or is_published(target)) else {}
    name = table_section("target", own).cell("name") or _TARGET
    while name in sources:
        name = f"the {name}"
    frames, entries = _split_frames({name: target, **sources}, [name])
    sites = {"target": {**entries.pop(name), "name": name}, "sources": entries}
    return core.Study.from_mapping({"formula": formula, **sites, **keys}, frames=frames)
