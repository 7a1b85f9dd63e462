"""From data files to a study file on disk."""

import os
import tomllib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from mhdc._init import draft, long_files
from mhdc._init.clock import TimeChoice, find_timing
from mhdc._init.contents import SiteContents
from mhdc._init.covariates import choose_covariates
from mhdc._init.names import name_sites
from mhdc._init.response import FormulaChoice, choose_model
from mhdc_core.data.formula import parser
from mhdc_core.data.tables import FileTable, SiteFile, Table
from mhdc_core.data.tables.paths import CannotOpenError
from mhdc_core.errors import InputError
from mhdc_core.study.site_keys import write_site_keys
from mhdc_core.study.study import Study
from mhdc_core.study.toml_text import comment, require_utf8
from mhdc_core.wording import count, listing

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def write_study(
    files: Sequence[Path], out: Path, formula: str | None, site: str | None, target: str | None
) -> tuple[list[str], list[str]]:
    """Write the study, and return what it says in brief, and the warnings."""
    _check_arguments(files, out, site, target)
    if formula is not None:
        parser.parse_formula(require_utf8(formula, "The formula"))
    columns = long_files.columns_in(formula)
    if site is None:
        tables = long_files.pivoted(_files(files), columns)
    else:
        tables = _split(files, site, target or "", columns)
    sites = _read_all(tables)
    model = choose_model(formula, sites[0], sites[1:])
    timing = find_timing(sites, model.lagged)
    choice = choose_covariates(sites, {each.name: _roles(each, model, timing, site) for each in sites})
    needed = [*model.measured, *model.terms, *choice.columns]
    codes, faults = _codes_and_faults(sites, list(dict.fromkeys(needed)), model.measured)

    paths = _paths(files, out)
    named = dict(zip((each.name for each in sites), paths, strict=False))
    keys = list(draft.labelled(model, sites[0]))
    where = (
        draft.site_files(named, timing, keys) if site is None else draft.long_table(paths, site, sites, keys)
    )
    if Path(paths[0]).is_absolute():
        advice = "Full paths hold whatever --data says. To move the data, give bare names and use --data."
        where = iter([*comment(advice), *where])
    sections = [
        draft.head(model),
        draft.covariates(choice, timing.active),
        draft.time(timing),
        draft.missing(choice, codes),
        draft.design(choice),
        where,
        long_files.read_keys(tables),
    ]
    text = "\n\n".join(filter(None, ("\n".join(lines) for lines in sections))) + "\n"
    # What `fit` would refuse to load is never written.
    Study.from_mapping(tomllib.loads(text), out.parent.resolve())
    _create(out, text)

    facts = [
        f"Target: {sites[0].name}.",
        f"{count(len(sites) - 1, 'source')}: {listing([each.name for each in sites[1:]], 12)}.",
        f"Formula: {model.formula}{', logistic' if model.logistic else ''}."
        + (" The response is the one column that only the sources have." if model.guessed else ""),
        *([f"Time: {listing(timing.columns)}."] if timing.active else []),
        f"Covariates: {listing(choice.entries, 30)}. Take out any that is a later outcome."
        if choice.entries
        else "Covariates: none, as the sites share no other usable column.",
    ]
    cautions = [draft.describe_codes(codes)] if codes else []
    return facts, list(dict.fromkeys([*faults, *timing.warnings, *choice.warnings, *cautions]))


def _check_arguments(files: Sequence[Path], out: Path, site: str | None, target: str | None) -> None:
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give --out a file's name, such as {out / 'study.toml'}.")
    if os.path.lexists(out):
        raise InputError(
            f"{out} already exists, and init replaces nothing. Remove it, or name another with --out."
        )
    if site is None and target is not None:
        raise InputError(
            "--target goes with --site, for one long table. With several files, the first is the target."
        )
    if site is None and len(files) < 2:
        raise InputError(
            "Give the target's file and then at least one source's. For one long table, add "
            "--site COLUMN --target NAME."
        )
    seen: dict[Path, Path] = {}
    for path in files:
        require_utf8(os.fspath(path.absolute()), "The path")
        if (real := Path(os.path.realpath(path))) in seen:
            raise InputError(f"{path} is given twice. Name each file once, with the target's first.")
        seen[real] = path


def _files(files: Sequence[Path]) -> list[Table]:
    return [
        FileTable(name, SiteFile(os.fspath(path)))
        for name, path in zip(name_sites(files), files, strict=True)
    ]


def _split(files: Sequence[Path], column: str, target: str, named: Collection[str]) -> list[Table]:
    whole = FileTable(files[0].name, SiteFile(tuple(map(os.fspath, files))))
    if not target:
        names = list(whole.distinct(column))
        raise InputError(f"Say with --target which site is the target. {column} holds {listing(names, 50)}.")
    keys = write_site_keys(long_files.pivoted([whole], named)[0].options)
    table = {"file": keys.pop("file"), "site": column}
    study = Study.from_mapping(
        {"formula": "`(any response)` ~ 1", "table": table, "target": {"name": target}, **keys}
    )
    return [study.table(name) for name in (study.target, *study.sources)]


def _read_all(tables: Iterable[Table]) -> list[SiteContents]:
    sites, errors = [], []
    for table in tables:
        try:
            sites.append(SiteContents(table))
        except CannotOpenError as error:
            # Its usual advice names --data, which init does not take.
            errors.append(f"{error.problem} Correct the file's name.")
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join([*errors, "Nothing was written."]))
    return sites


def _roles(
    site: SiteContents, model: FormulaChoice, timing: TimeChoice, site_column: str | None
) -> dict[str, str]:
    uses = {
        **{name: "time" for name in site.columns if name.casefold() in _CALENDAR},
        **dict.fromkeys(timing.parts.get(site.name, ()), "time"),
        **dict.fromkeys([] if site_column is None else [site_column], "the site's name"),
        **dict.fromkeys(model.measured, "the response"),
    }
    return {column.name: use for name, use in uses.items() if (column := site.find(name))}


def _codes_and_faults(
    sites: Sequence[SiteContents], names: Sequence[str], measured: Sequence[str]
) -> tuple[dict[str, list[float]], list[str]]:
    """Of the columns that the study reads: the likely codes for missing in each, and any other fault."""
    codes: dict[str, set[float]] = defaultdict(set)
    faults = []
    for name in names:
        for site in sites[1:] if name in measured else sites:
            if column := site.find(name):
                faults += [column.fault] if column.fault else []
                codes[name].update(column.codes)
    return {name: sorted(found) for name, found in codes.items() if found}, faults


def _paths(files: Sequence[Path], out: Path) -> list[str]:
    """Bare names beside the study, and otherwise full paths: only those hold both with --data and without."""
    folders = [path.parent.resolve() for path in files]
    if set(folders) == {out.parent.resolve()}:
        return [path.name for path in files]
    return [(folder / path.name).as_posix() for folder, path in zip(folders, files, strict=True)]


def _create(out: Path, text: str) -> None:
    created = False
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as stream:
            created = True
            stream.write(text)
    except OSError as error:
        if created:
            out.unlink(missing_ok=True)
        raise InputError(f"Cannot write {out}: {error.strerror}. Name another file with --out.") from None
