"""Before any turn: check the study as `fit` would, and list the sites that take a turn."""

from dataclasses import dataclass, replace

import numpy as np

from mhdc._fit import network_of
from mhdc_core.data.rows import build_source, check_units, columns_read
from mhdc_core.data.rows.reading import at_site, loose_name
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.methods.naive import NAIVE
from mhdc_core.methods.registry import default_methods, memory_needed
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.rounds import drive
from mhdc_core.run.context import open_study, settle_covariates
from mhdc_core.runtime import footprint
from mhdc_core.sites import Target
from mhdc_core.stats.sample import Sample
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.study.plan import Plan, default_variance, without_min_count
from mhdc_core.study.study import Study
from mhdc_core.wording import count, listing

_SPARE_ROWS = 3


@dataclass(frozen=True)
class Schedule:
    """`study` has its covariates, methods and variance settled, so that every turn runs the same."""

    study: Study
    sites: tuple[str, ...]
    warnings: tuple[str, ...]
    turn_bytes: float


def make_schedule(study: Study, reveal: int | None) -> Schedule:
    """Raises `InputError` for bad input, so that whatever a turn raises later is that turn's own failure."""
    if len(study.sources) < 2:
        raise InputError(
            f"A backtest needs at least two sources, one to be the target and one to fit it from, and this "
            f"study has only {study.sources[0]}. Add sources: with four, transport intervals are checked too."
        )
    if reveal is not None and reveal < 1:
        raise InputError("--reveal takes a count of rows, such as 25. To reveal none, leave it out.")
    network = network_of(study)
    # Settled by the real target: a turn must not gain from a covariate that only the sources have.
    plan, notes = drive(
        network, settle_covariates(study.plan, network.target, network.sources), lambda _: None
    )
    variance = study.variance or default_variance(plan)
    warnings, sites = list(notes), list(study.sources)
    if study.excluded:
        warnings.append(f"[table] leaves out {listing(list(study.excluded))}, as excluded or too small.")
    try:
        drive(
            network,
            open_study(without_min_count(plan), variance, network.target, network.sources, study.analysis),
            lambda _: None,
        )
    except EstimationError as error:
        warnings.append(f"Whatever the turns show, {study.target} itself has no valid estimate. {error}")
    target = network.target_site
    own = _target_with_response(study, plan, target) if isinstance(target, Target) else None
    if study.published:
        warnings.append(
            f"{study.target} is a published table, but each turn has its target's rows. There entropy "
            "matches the same figures, and the transport estimate corrects mhdc instead."
        )
    # A source that was refused for too few rows has none.
    held = {name: site.rows for name, site in network.source_sites.items() if hasattr(site, "rows")}
    if own is not None:
        check_units({study.target: own.units} | {name: rows.sample.units for name, rows in held.items()})
    if reveal is not None and held:
        _check_reveal(reveal, list(held.values()))
    if plan.labelled and reveal is None:
        warnings.append(
            f"{study.target} has labelled rows, but each turn hides all of its target's responses. To try "
            "the study as it is, add --reveal with the number of labelled rows."
        )
    if isinstance(target, Target) and own and plan.labelled and own.rows < target.rows.sample.rows:
        warnings.append(f"{study.target} takes no turn: only its labelled rows have the response.")
    elif own is not None and (copy := _copy_of(own, held)):
        warnings.append(
            f"{study.target} takes no turn: the source {copy} holds the same rows, so its response "
            "cannot be hidden."
        )
    elif own is not None:
        sites.append(study.target)
    usual = default_methods(pooled=True, labelled=reveal is not None, published=study.published is not None)
    methods = tuple(dict.fromkeys([*(study.methods or usual), NAIVE.name]))
    settled = replace(study, plan=plan).with_options(methods, variance)
    return Schedule(settled, tuple(sites), tuple(warnings), _turn_bytes(plan, list(held.values()), methods))


def _check_reveal(reveal: int, held: list[SiteRows]) -> None:
    terms, most = len(held[0].design.terms), max(rows.count for rows in held)
    if reveal >= most:
        raise InputError(
            f"--reveal {reveal} would hide nothing: no source has over {most:,} usable rows. Reveal fewer."
        )
    if reveal < terms + _SPARE_ROWS:
        raise InputError(
            f"--reveal {reveal} is too few rows to fit {count(terms, 'term')} with a standard error. "
            f"Reveal {terms + _SPARE_ROWS} or more."
        )


def _turn_bytes(plan: Plan, held: list[SiteRows], methods: tuple[str, ...]) -> float:
    """The memory for the largest turn, in which the smallest source is the target, and for the cells read."""
    if not held:
        return 0.0
    target, *sources = sorted(rows.count for rows in held)
    cells = footprint.to_hold(sum(rows.sample.input_rows for rows in held), len(columns_read(plan)), 0)
    return cells + memory_needed(
        target, sources, len(held[0].coordinates.layout.centre), len(held[0].design.terms), methods
    )


def _target_with_response(study: Study, plan: Plan, target: Target) -> Sample | None:
    table = study.table(study.target)
    profile = target.answer(m.DescribeTarget(without_min_count(plan)))
    needed = set(map(loose_name, columns_read(at_site(plan, table))))
    if not isinstance(profile, m.TargetProfile) or not needed <= set(map(loose_name, table.headers())):
        return None
    sample = build_source(table, plan, profile.coordinates.layout)
    if sample.response is None or not len(sample.response):
        return None
    target.rows.equation.check_response(study.target, sample.response)
    return sample


def _copy_of(sample: Sample, held: dict[str, SiteRows]) -> str | None:
    assert sample.response is not None
    for name, rows in held.items():
        if np.array_equal(rows.y, sample.response) and np.array_equal(rows.sample.terms, sample.terms):
            return name
    return None
