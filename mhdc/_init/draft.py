"""The text of a first study."""

from collections.abc import Iterator, Sequence

from mhdc._init.clock import TimeChoice
from mhdc._init.contents import SiteContents
from mhdc._init.covariates import CovariateChoice
from mhdc._init.response import FormulaChoice
from mhdc_core.data.formula.nodes import number_text
from mhdc_core.study.keys import FORMAT
from mhdc_core.study.toml_text import array, comment, key, string, switched_off
from mhdc_core.wording import listing


def head(model: FormulaChoice) -> Iterator[str]:
    yield from comment("Written by `mhdc init`. Read it over, then run `mhdc check` and `mhdc fit` on it.")
    yield f"format = {FORMAT}"
    yield ""
    if model.guessed:
        yield from comment(
            f"{model.measured[0]} is the one column that the sources have and the target lacks. ~ 1 asks for "
            "its mean at the target. For a regression, put terms in place of the 1, as in ~ x1 + x2."
        )
    yield f"formula = {string(model.formula)}"
    if model.logistic:
        yield from comment(
            'The response has two values. Coefficients are log odds; "linear" gives proportions.'
        )
        yield 'family = "logistic"'
    else:
        yield 'family = "linear"  # or "logistic", "poisson", or "quantile" with quantile = 0.5'


def covariates(choice: CovariateChoice, timed: bool) -> Iterator[str]:
    yield "[covariates]"
    yield from comment(
        "The sites are balanced on these and on the formula's own variables. Take out any that is a later "
        "outcome, or that the response itself affects: no program can tell, and it would bias the estimate."
    )
    if choice.directions:
        yield from comment(
            f"In degrees, 359 lies next to 1, so sin() and cos() stand for {listing(choice.directions)}. "
            "If that is no direction, list the plain name instead."
        )
    yield from array("columns", choice.entries)
    if timed:
        yield "# lags = [1, 2, 3]  # also balance on each one's earlier values, in steps of the clock"
    yield "# squares = true  # also balance on the squares"
    if choice.left_out:
        yield "# Left out:"
        for reason, names in choice.left_out.items():
            yield from comment(f"{listing(names, 50)}: {reason}", "- ")


def time(timing: TimeChoice) -> Iterator[str]:
    if timing.columns:
        lines = ["[time]", *_time_columns(timing.columns)]
        yield from lines if timing.active else switched_off(*lines)
    for note in timing.notes:
        yield from comment(note)
    if timing.period is not None:
        yield from comment("Every row is used. To keep only the days that all sites share:")
        yield from switched_off(f"from = {timing.period[0]}", f"to = {timing.period[1]}")


def _time_columns(names: Sequence[str]) -> list[str]:
    return [f"column = {string(names[0])}"] if len(names) == 1 else array("columns", names)


def missing(choice: CovariateChoice, codes: dict[str, list[float]]) -> Iterator[str]:
    yield "[missing]"
    yield "keep = true  # keep rows that lack a covariate, and fill it from the others"
    if codes:
        yield from comment(describe_codes(codes))
        # Column by column, since one column's code may be another's reading.
        entries = [f"{key(name)} = [{_numbers(found)}]" for name, found in codes.items()]
        yield f"# codes = {{ {', '.join(entries)} }}"
    if choice.often_missing:
        shares = listing(
            [f"{name} (up to {share:.0%} at a site)" for name, share in choice.often_missing.items()]
        )
        yield from comment(
            f"These categories have empty cells: {shares}. If an empty cell has a meaning, such as not "
            "asked, make missing a level of its own:"
        )
        yield from switched_off(*array("as_level", list(choice.often_missing)))


def _numbers(values: Sequence[float]) -> str:
    return ", ".join(map(number_text, values))


def describe_codes(codes: dict[str, list[float]]) -> str:
    found = "; ".join(f"{_numbers(found)} in {name}" for name, found in codes.items())
    return (
        f"Some values stand far from the rest of their column: {found}. A fit stops at them. If they mean "
        "missing, remove the # before codes under [missing]."
    )


def design(choice: CovariateChoice) -> Iterator[str]:
    if choice.clusters:
        yield from comment(
            f"{choice.clusters[0]} seems to label groups within each site. If a group's rows depend on each "
            "other, allow for it in the standard errors:"
        )
        yield from switched_off("[design]", f"cluster = {string(choice.clusters[0])}")


def labelled(model: FormulaChoice, target: SiteContents) -> Iterator[str]:
    columns = [column for name in model.measured if (column := target.find(name)) and target.holds(name)]
    if len(columns) == len(model.measured) and any(c.missing or c.codes or c.fault for c in columns):
        yield from comment(
            f"Some of the target's rows have {listing(model.measured)}. If they are a random sample of its "
            "rows, or of its clusters or runs of time, use them:"
        )
        yield from switched_off("labelled = true")


def site_files(paths: dict[str, str], timing: TimeChoice, target_keys: Sequence[str]) -> Iterator[str]:
    """The target is the first."""
    for place, (name, path) in enumerate(paths.items()):
        title = f"sources.{key(name)}" if place else "target"
        yield from ["", f"[{title}]"] if place else ["[target]", f"name = {string(name)}"]
        yield f"file = {string(path)}"
        if not place:
            yield from target_keys
        own = _time_columns(timing.own_columns[name]) if name in timing.own_columns else []
        lines = [f"[{title}.time]", *own]
        if own:
            yield from lines if timing.active else switched_off(*lines)
        if name in timing.late:
            yield from comment("Unlike the others, its hours run to 24. If each marks its interval's end:")
            yield from switched_off(*([] if own else lines), 'stamp = "end"')


def long_table(
    paths: Sequence[str], column: str, sites: Sequence[SiteContents], target_keys: Sequence[str]
) -> Iterator[str]:
    yield "[table]"
    yield from comment(
        f"Each value of {column} is a site. Besides the target, these have rows enough to be sources: "
        f"{listing([site.name for site in sites[1:]], 50)}."
    )
    yield from array("file", paths) if paths[1:] else [f"file = {string(paths[0])}"]
    yield f"site = {string(column)}"
    yield "# exclude = []  # sites to leave out"
    yield "# min_rows = 100  # leave out every site with fewer rows"
    yield from ["", "[target]", f"name = {string(sites[0].name)}", *target_keys]
