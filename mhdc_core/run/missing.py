"""What the analyst is told of rows that lack a value."""

from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.values import MISSING_LEVELS
from mhdc_core.methods.context import StudyContext
from mhdc_core.wording import listed, listing

_MOSTLY = 0.5
_RENAME = "If a source has another name for the column, give that under [columns]."


def missing_caveats(context: StudyContext) -> list[str]:
    """Doubts about any estimate: the target lost many rows or filled many, or no source has a covariate."""
    summary, target = context.target.summary, context.target_name
    caveats = [_lost_rows(context)] if summary.incomplete else []
    if mostly := [name for name, count in summary.filled.items() if count > _MOSTLY * summary.rows]:
        caveats.append(
            f"Over half of {target}'s values of {listed(mostly, 5)} were filled. The estimate is right only "
            "if the rows that have them show how they go with the other covariates in the rest."
        )
    if unknown := [name for name, sites in _lacking(context).items() if len(sites) == len(context.sources)]:
        caveats.append(
            f"No source has values of {listed(unknown, 5)}, so the estimate does not allow for "
            f"{'it' if len(unknown) == 1 else 'them'}. {_RENAME}"
        )
    return caveats


def filled_counts(context: StudyContext) -> dict[str, dict[str, int]]:
    """By site and column, for the sites that filled any value."""
    summaries = {context.target_name: context.target.summary}
    summaries |= {site: profile.summary for site, profile in context.sources.items()}
    return {site: summary.filled for site, summary in summaries.items() if summary.filled}


def lacking_notes(context: StudyContext) -> list[str]:
    """One for each set of sources that lack the same covariates."""
    names: dict[tuple[str, ...], list[str]] = {}
    for name, sites in _lacking(context).items():
        if len(sites) < len(context.sources):
            names.setdefault(tuple(sites), []).append(name)
    return [
        f"{listed(sites, 6)} {'has' if len(sites) == 1 else 'have'} no values of {listed(columns, 5)}, or "
        "too few to use. Given the other covariates, such a source is taken to be like "
        f"{context.target_name} in what it lacks. {_RENAME}"
        for sites, columns in names.items()
    ]


def _lacking(context: StudyContext) -> dict[str, list[str]]:
    """By covariate, the sources that lack it."""
    found: dict[str, list[str]] = {}
    for site, profile in context.sources.items():
        summary = profile.summary
        for covariate in context.design.covariates if summary.filled else ():
            # A category with one level at the target has no feature.
            lacks = summary.filled.get(covariate.name) == summary.rows or (
                summary.lacking is not None and summary.lacking[covariate.features].any()
            )
            if lacks and covariate.levels != MISSING_LEVELS:
                found.setdefault(covariate.name, []).append(site)
    return found


def _lost_rows(context: StudyContext) -> str:
    summary, parsed = context.target.summary, parse_plan(context.plan)
    lost = sum(summary.incomplete.values())
    names = sorted(summary.incomplete, key=lambda name: (-summary.incomplete[name], name))
    text = (
        f"{context.target_name} loses {lost:,} of its {summary.rows + lost:,} rows "
        f"({lost / (summary.rows + lost):.0%}) for lacking {listing(names, 5)}. The estimate is for the "
        f"{summary.rows:,} that remain, which may be unlike the rest."
    )
    optional = {name for name, _ in parsed.optional}.difference(name for name, _ in parsed.required)
    if not context.plan.keep_missing and {name for name, _ in parsed.optional}.intersection(names):
        text += " To keep the rows that lack a covariate, add keep = true under [missing]."
    if needed := [name for name in names if name not in optional]:
        text += (
            f" The variables of the formula and of [design] are never filled. To keep the rows that lack "
            f"{listed(needed, 5)}, take such a column out of them, or if it is a category, list it under "
            "[missing] as_level."
        )
    return text
