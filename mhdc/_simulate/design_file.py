"""A design file's keys, checked and turned into designs."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from mhdc._simulate.design import SimulationDesign
from mhdc._simulate.population import (
    CLOCK,
    CLUSTER,
    FAMILIES,
    RESPONSE,
    WEIGHT,
    CustomPopulation,
    Dependence,
    Quantity,
    ResponseLaw,
    SimulatedSite,
    VariableGroup,
    parse,
)
from mhdc_core.data.formula import nodes
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.errors import InputError
from mhdc_core.methods.registry import POOLED_DEFAULT
from mhdc_core.study.section import Section
from mhdc_core.study.study import Study
from mhdc_core.wording import excerpt, listing, suggestion

_T = TypeVar("_T")

FORMAT = 1
# examples/simulation/design.toml lists the same limits.
_BYTES = 1_000_000
_SOURCES = 200
_VARIABLES = 10_000
_ROWS = 2_000_000
_VALUES = 100_000_000
_SIZES = 20

_STUDY = (
    *("formula", "family", "quantile", "equation", "where", "seed", "methods", "variance"),
    *("covariates", "models", "time", "design", "tuning"),
)
_OWN = (
    *("format", "description", "sizes", "truth"),
    *("variables", "response", "target", "sources", "clusters", "hours", "sampling"),
)
_SITE = ("rows", "shift", "scale", "correlation", "mean", "noise", "probability")
_TOP_KEYS = dict.fromkeys([*_STUDY[:8], *_OWN[:4]], "at the top of the file, above every [table]")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_TAKEN = (RESPONSE, CLUSTER, WEIGHT, *CLOCK, "Intercept", *sorted(nodes.RESERVED))


def load_designs(path: Path) -> list[SimulationDesign]:
    try:
        with path.open("rb") as stream:
            content = stream.read(_BYTES + 1)
        if len(content) > _BYTES:
            raise InputError("It is over 1 MB, which is the limit for a design. Give the design file.")
        return read_designs(str(path), tomllib.loads(content.decode("utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot open the design {path}: {error.strerror}. Check its path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"The design {path} is not valid TOML in UTF-8: {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_designs(name: str, keys: Mapping[str, Any]) -> list[SimulationDesign]:
    """One design for each of `sizes`."""
    if isinstance(version := keys.get("format"), int) and version > FORMAT:
        raise InputError(
            f"The design has format {version}, which is newer than this mhdc reads ({FORMAT}). Upgrade mhdc."
        )
    top = Section("The design", keys, (*_OWN, *_STUDY))
    top.integer("format", 1, FORMAT)
    population = _read_population(top)
    study = _read_study(keys, population)
    sizes = top.integers("sizes", 1, 10_000)
    if len(sizes) > _SIZES:
        top.refuse("sizes", f"a list of at most {_SIZES} numbers")
    designs = []
    for size in sizes or (1,):
        sites = tuple(replace(site, rows=site.rows * size) for site in population.sites)
        rows = [site.rows for site in sites]
        if max(rows) > _ROWS or sum(rows) * len(population.names) > _VALUES:
            raise InputError(
                f"A draw would have {sum(rows):,} rows of {len(population.names):,} columns. The limits are "
                f"{_ROWS:,} rows at a site and {_VALUES:,} values in all. Use fewer rows or variables."
            )
        label = f"{name} × {size}" if sizes else name
        designs.append(
            SimulationDesign(label, top.text("description") or "", replace(population, sites=sites), study)
        )
    return designs


def _read_study(keys: Mapping[str, Any], population: CustomPopulation) -> Study:
    target, *sources = (site.name for site in population.sites)
    own = {key: keys[key] for key in _STUDY if key in keys}
    study = Study.from_mapping({**own, "target": {"name": target}, "sources": {name: {} for name in sources}})
    plan = study.plan
    if plan.all_covariates:
        variables = tuple(name for group in population.groups for name in group.names)
        plan = replace(plan, all_covariates=False, covariates=variables)
    parsed = parse_plan(plan)
    for node in (node for factor in parsed.formula.factors for node in nodes.walk(factor)):
        if node.calls("scale") or nodes.curve_width(node):
            raise InputError(
                f"{node.value}() in the formula would change the truth from draw to draw. Leave it out."
            )
    weights = [] if population.sites[0].probability is None else [WEIGHT]
    _check_known("The study", parsed.source_columns, [RESPONSE, *population.names, *weights])
    if RESPONSE in parsed.columns or RESPONSE not in parsed.source_columns:
        raise InputError(f"The response is called {RESPONSE}. Use it before the formula's ~, and only there.")
    return replace(study, plan=plan, methods=study.methods or POOLED_DEFAULT)


def _check_known(what: str, names: Sequence[str], known: Sequence[str]) -> None:
    if unknown := sorted(set(names) - set(known)):
        table = {CLUSTER: "clusters", WEIGHT: "sampling", **dict.fromkeys(CLOCK, "hours")}.get(unknown[0])
        hint = f" That column comes with the table [{table}]." if table else suggestion(unknown[0], known)
        raise InputError(
            f"{what} names {excerpt(unknown[0])}, which is not there to use.{hint} "
            f"Choose from {listing(known)}."
        )


def _tables(top: Section, key: str, most: int) -> Mapping[str, object]:
    tables = top.get(key)
    if not isinstance(tables, Mapping) or not 1 <= len(tables) <= most:
        raise InputError(f"The design needs from 1 to {most:,} tables such as [{key}.NAME].")
    return tables


def _read_population(top: Section) -> CustomPopulation:
    groups = _read_groups(top)
    clusters = Section("[clusters]", top.get("clusters"), ("size", "variables", "noise"), _TOP_KEYS)
    keys = ("persistence", "shared", "noise_persistence", "noise_shared")
    hours = Section("[hours]", top.get("hours"), keys, _TOP_KEYS)
    size = clusters.integer("size", 1, 10_000)
    if size is None and top.get("clusters") is not None:
        raise InputError("[clusters] needs the rows in each, as in size = 10.")
    variables = Dependence(
        _or(clusters.number("variables", 0, 1), 0),
        _or(hours.number("persistence", -1, 1, strict=True), 0),
        _or(hours.number("shared", 0, 1), 0),
    )
    noise = Dependence(
        _or(clusters.number("noise", 0, 1), 0),
        _or(hours.number("noise_persistence", -1, 1, strict=True), variables.persistence),
        _or(hours.number("noise_shared", 0, 1), variables.shared),
    )
    truth = top.get("truth") or []
    if not isinstance(truth, list) or not all(type(x) in (int, float) and abs(x) < 1e100 for x in truth):
        top.refuse("truth", "a list of numbers, one for each term")
    hourly = top.get("hours") is not None
    population = CustomPopulation(
        tuple(groups.values()), (), size or 0, hourly, variables, noise, tuple(truth)
    )
    return replace(population, sites=_read_sites(top, population, groups))


def _or(value: _T | None, default: _T) -> _T:
    return default if value is None else value


def _read_groups(top: Section) -> dict[str, VariableGroup]:
    groups: dict[str, VariableGroup] = {}
    seen, total = set(_TAKEN), 0
    for name, values in _tables(top, "variables", _VARIABLES).items():
        if not _NAME.fullmatch(name):
            raise InputError(f"{excerpt(name)} cannot name a variable. Use up to 40 letters, digits and _.")
        keys = ("count", "kind", "correlation", "skew", "share")
        section = Section(f"[variables.{name}]", values, keys, _TOP_KEYS)
        count = section.integer("count", 1, _VARIABLES)
        names = (name,) if count is None else tuple(f"{name}{j + 1}" for j in range(count))
        if clash := seen.intersection([name, *names]):
            raise InputError(f"The name {min(clash)} is taken. Rename [variables.{name}].")
        seen.update([name, *names])
        kind = section.choice("kind", ("normal", "skewed", "binary")) or "normal"
        for key, needs in (("skew", "skewed"), ("share", "binary")):
            if section.get(key) is not None and kind != needs:
                raise InputError(f'[variables.{name}] {key} needs kind = "{needs}". Add that, or remove it.')
        skew, share = section.number("skew", 0, 3, strict=True), section.number("share", 0, 1, strict=True)
        correlation = _or(section.number("correlation", -1, 1, strict=True), 0)
        groups[name] = VariableGroup(names, kind, skew or 0.5, share or 0.5, correlation)
        if (total := total + len(names)) > _VARIABLES:
            raise InputError(f"The design has over {_VARIABLES:,} variables, which is the limit. Use fewer.")
    return groups


def _read_quantity(section: Section, key: str, population: CustomPopulation) -> Quantity | None:
    if not isinstance(text := section.get(key), str):
        return section.number(key, -1e100, 1e100)
    if re.fullmatch(r"\s*-?[0-9]{1,50}\.?[0-9]*\s*", text):
        return float(text)
    try:
        leaves = list(nodes.leaves(node := parse(text)))
        known = [*population.names, RESPONSE] if key == "probability" else population.names
        _check_known("It", [name for name, _ in leaves], known)
        if any(part.calls("scale") or part.calls("C") or part.kind == "text" for part in nodes.walk(node)):
            raise InputError("It cannot use scale(), C() or quoted text. Use the variables themselves.")
        if nodes.reads_calendar(node):
            raise InputError("It cannot use the calendar. Use the variables themselves.")
        if not population.hourly and any(steps for _, steps in leaves):
            raise InputError("lag() needs rows in time. Add an [hours] table.")
    except InputError as error:
        raise InputError(f"{section.title} {key}: {error}") from None
    return text


def _read_response(section: Section, usual: ResponseLaw, population: CustomPopulation) -> ResponseLaw:
    mean, noise = (_read_quantity(section, key, population) for key in ("mean", "noise"))
    if usual.family != "linear" and (noise is not None or section.get("shape") is not None):
        raise InputError(
            f"A {usual.family} response takes no noise or shape. Remove them from {section.title}."
        )
    return replace(usual, mean=_or(mean, usual.mean), noise=_or(noise, usual.noise))


def _read_sites(
    top: Section, population: CustomPopulation, groups: Mapping[str, VariableGroup]
) -> tuple[SimulatedSite, ...]:
    response = Section("[response]", top.get("response"), ("mean", "family", "noise", "shape"), _TOP_KEYS)
    if response.get("mean") is None:
        raise InputError('The design needs [response] with its mean, as in mean = "1 + 0.5*x1".')
    fitted = top.text("family")
    family = response.choice("family", tuple(FAMILIES)) or (fitted if fitted in FAMILIES else "linear")
    shape = response.choice("shape", ("normal", "skewed", "heavy")) or "normal"
    usual = _read_response(response, ResponseLaw(str(family), 0.0, 1.0, shape), population)
    sampling = Section("[sampling]", top.get("sampling"), ("probability",), _TOP_KEYS)
    probability = _read_quantity(sampling, "probability", population)
    members = {name: group.names for name, group in groups.items()}
    members |= {name: (name,) for group in groups.values() for name in group.names}

    def read(name: str, title: str, values: object) -> SimulatedSite:
        section = Section(title, values, _SITE, _TOP_KEYS)
        rows = section.integer("rows", 2, _ROWS)
        if rows is None:
            raise InputError(f"{title} needs its size, as in rows = 500.")
        own = _read_quantity(section, "probability", population)
        if own is not None and probability is None:
            raise InputError(f"{title} probability needs a [sampling] probability for the other sites.")
        changed = Section(f"{title} correlation", section.get("correlation"), tuple(groups))
        return SimulatedSite(
            name,
            rows,
            _by_variable(f"{title} shift", section.get("shift"), members, -100, 100),
            _by_variable(f"{title} scale", section.get("scale"), members, 0, 20),
            tuple(_or(changed.number(key, -1, 1, strict=True), groups[key].correlation) for key in groups),
            _read_response(section, usual, population),
            probability if own is None else own,
        )

    sources = _tables(top, "sources", _SOURCES)
    listed = (read(name, f"[sources.{name}]", sources[name]) for name in sorted(sources))
    return (read("target", "[target]", top.get("target")), *listed)


def _by_variable(
    title: str, values: object, members: Mapping[str, tuple[str, ...]], lowest: float, highest: float
) -> tuple[tuple[str, float], ...]:
    """A group's name stands for all its variables, and comes before them so that theirs prevail."""
    section = Section(title, values, tuple(members))
    found = {
        name: number
        for key, names in members.items()
        if (number := section.number(key, lowest, highest)) is not None
        for name in names
    }
    return tuple(found.items())
