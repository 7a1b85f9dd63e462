"""The `where` and `design` of one site."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.errors import InputError
from mhdc_core.study.keys import TABLES, source_section, table_section
from mhdc_core.study.plan import OwnKeys, Plan, SampleDesign, for_site
from mhdc_core.study.section import Section, stated, write_keys


def with_own_keys(plan: Plan, top: Section, target: str) -> Plan:
    listed = top.get("sources")
    sections = {target: table_section("target", top.get("target"))}
    if isinstance(listed, Mapping):
        sections |= {name: source_section(name, keys) for name, keys in listed.items()}
    entries = (_read(site, sections[site]) for site in sorted(sections))
    plan = replace(plan, own_keys=tuple(own for own in entries if own.where or own.design))
    for own in plan.own_keys:
        try:
            parse_plan(for_site(plan, own.site))
        except InputError as error:
            raise InputError(f"Under {sections[own.site].title}: {error}") from None
    return plan


def _read(site: str, section: Section) -> OwnKeys:
    design = None
    if (keys := section.get("design")) is not None:
        table = Section(f"[{section.title[1:-1]}.design]", keys, list(TABLES["design"]))
        design = SampleDesign(**table.read(TABLES["design"]))
    return OwnKeys(site, section.texts("where"), design)


def write_own_keys(plan: Plan, site: str) -> dict[str, Any]:
    for own in plan.own_keys:
        if own.site == site:
            # An empty design is kept, since it switches the study's off.
            design = {"design": write_keys(TABLES["design"], own.design)} if own.design else {}
            return stated({"where": own.where}) | design
    return {}
