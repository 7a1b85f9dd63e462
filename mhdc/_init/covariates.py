"""The covariates that the target and most sources share, and why each other column is left out."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mhdc._init.contents import ENOUGH_ROWS, ColumnContents, SiteContents
from mhdc_core.data.formula import nodes, parser
from mhdc_core.data.tables.header import is_repeated
from mhdc_core.wording import listing

_MOSTLY = 0.5
_NESTED = 0.95
_NOTABLY_MISSING = 0.02
_LABEL_NAME = re.compile(r".*[A-Z](NUM|CODE)|.*[a-z](Num|Code)|(?i:(.*[ _.-])?(code|zip|postcode))")
_GROUP_NAME = re.compile(
    r"(?i)hosp|cluster|cent(er|re)|clinic|school|household|village|ward|district|subject|patient"
    r"|(id|num|no|nr|code)$"
)
_DIRECTION_NAME = re.compile(
    r"(?i)(.*[ _.-])?(wd|wdir|dd|wr|dir|azimuth|bearing|heading|aspect)([ _.-].*|\d.*)?"
    r"|.*(wind.?dir|direction|richtung|direcci|direzione).*"
)


@dataclass
class CovariateChoice:
    """`entries` are as [covariates] takes them, and `columns` are the columns behind them.

    left_out: the columns under each reason.
    clusters: columns that look like labels of groups within sites.
    often_missing: categories with many empty cells, with the greatest share that a site lacks.
    """

    entries: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    directions: list[str] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    clusters: list[str] = field(default_factory=list)
    often_missing: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def choose_covariates(
    sites: Sequence[SiteContents], roles: Mapping[str, Mapping[str, str]]
) -> CovariateChoice:
    """The target is the first site. `roles` gives, by site, the other use that some of its columns have."""
    target = sites[0]
    judged = [target, *([site for site in sites[1:] if site.rows >= ENOUGH_ROWS] or sites[1:])]
    choice, seen = CovariateChoice(), defaultdict[str, set[str]](set)
    for owner in judged:
        for name in owner.columns:
            if name in seen[owner.name]:
                continue
            found = {site.name: each for site in sites if (each := _counterpart(site, owner, name))}
            for site, column in found.items():
                seen[site].add(column.name)
            used = [roles[site][c.name] for site, c in found.items() if c.name in roles[site]]
            lacking = [site.name for site in sites if site.name not in found]
            if used:
                choice.left_out[used[0]].append(name)
            elif target.name not in found or len(lacking) > (len(sites) - 1) / 2:
                where = "the target" if target.name in lacking else listing(lacking, 3)
                choice.left_out[f"absent at {where}"].append(name or "(unnamed)")
            else:
                columns = {site.name: found[site.name] for site in judged if site.name in found}
                # A few sources may lack it, or most of it: `[missing] keep` allows for that.
                sparse = [site for site, c in columns.items() if c.kind is None or c.missing > _MOSTLY]
                if target.name not in sparse and len(lacking) + len(sparse) <= (len(judged) - 1) / 2:
                    columns = {site: c for site, c in columns.items() if site not in sparse or c.fault}
                _keep_or_leave_out(choice, name, columns)
    return choice


def _counterpart(site: SiteContents, owner: SiteContents, name: str) -> ColumnContents | None:
    """Where the owner has both t and T, a site's T is not also its t."""
    column = site.find(name)
    return None if column is None or (column.name != name and column.name in owner.columns) else column


def _keep_or_leave_out(choice: CovariateChoice, name: str, columns: Mapping[str, ColumnContents]) -> None:
    own = next(iter(columns.values()))
    reason, doubtful = _objection(name, columns)
    if reason:
        choice.left_out[reason].append(name or "(unnamed)")
        if doubtful:
            choice.warnings.append(f"{name} is left out of the covariates: {reason}.")
        repeats = 1 < len(own.values) <= own.present.sum() / 2
        if repeats and _GROUP_NAME.search(name) and _is_nested(columns):
            choice.clusters.append(name)
        return
    choice.columns.append(name)
    if _is_direction(name, list(columns.values())):
        choice.directions.append(name)
        choice.entries += [f"{wave}({nodes.column(name).label}*pi/180)" for wave in ("sin", "cos")]
    else:
        choice.entries.append(nodes.quoted(name, "`") if parser.is_expression(name) else name)
    missing = max(column.missing for column in columns.values())
    if own.kind == "category" and missing >= _NOTABLY_MISSING:
        choice.often_missing[name] = missing


def _objection(name: str, columns: Mapping[str, ColumnContents]) -> tuple[str, bool]:
    """Why the column is no covariate, or "", and whether the user may well want it to be one."""
    own, every = next(iter(columns.values())), list(columns.values())
    if not name.strip():
        return "a column without a name", False
    if is_repeated(name):
        return "one of several columns of the same name", False
    if faults := [column.fault for column in every if column.fault]:
        return faults[0].rstrip("."), True
    if empty := [site for site, column in columns.items() if column.kind is None]:
        return f"empty at {listing(empty, 3)}", False
    if all(column.kind == "constant" for column in every):
        return "constant within each site, like a site's name", False
    kinds = [column.kind for column in every if column.kind != "constant"]
    labelled = own.whole and _LABEL_NAME.fullmatch(name)
    if kinds[0] == "identifier" or labelled or (_GROUP_NAME.search(name) and _are_labels(columns)):
        return "a row number, an identifier, a code or a date", False
    if sparse := [site for site, column in columns.items() if column.missing > _MOSTLY]:
        return f"mostly missing at {listing(sparse, 3)}", False
    worded = [site for site, column in columns.items() if column.worded]
    if worded and (numeric := [site for site, column in columns.items() if column.span]):
        return f"words at {listing(worded, 3)} but numbers at {listing(numeric, 3)}", True
    units = {column.unit: site for site, column in reversed([*columns.items()]) if column.unit}
    if len(units) > 1:
        return f"in different units: {listing([f'{unit} at {site}' for unit, site in units.items()])}", True
    if worded and _is_nested(columns):
        return (
            "the sites share next to no value, so it labels groups or each site spells it differently",
            True,
        )
    return "", False


def _is_nested(columns: Mapping[str, ColumnContents]) -> bool:
    """Whether each value belongs to one site, but for a few names that two happen to share."""
    values = [column.values for column in columns.values()]
    return all(values) and len(frozenset().union(*values)) >= _NESTED * sum(map(len, values))


def _are_labels(columns: Mapping[str, ColumnContents]) -> bool:
    return all(column.whole or column.span is None for column in columns.values()) and _is_nested(columns)


def _is_direction(name: str, columns: Sequence[ColumnContents]) -> bool:
    """Whether its name or unit suggests degrees, and its values span at least 270 of them."""
    if not (_DIRECTION_NAME.fullmatch(name) or columns[0].unit == "°"):
        return False
    spans = [column.span for column in columns if column.span is not None]
    if len(spans) < len(columns):
        return False
    low, high = min(span[0] for span in spans), max(span[1] for span in spans)
    return low >= -180 and high <= 360 and high - low >= 270
