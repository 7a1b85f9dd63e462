"""`[targets.NAME]` and `[table] targets`: a study of several targets is a study of each."""

from collections.abc import Mapping
from typing import Any

from mhdc_core.errors import InputError
from mhdc_core.study.groups import check_result_count
from mhdc_core.study.keys import table_section
from mhdc_core.study.sites import check_name


def read_targets(mapping: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Each target's keys, in the order given. Empty for a study with a plain [target]."""
    table, listed = table_section("table", mapping.get("table")), mapping.get("targets")
    if listed is None and table.get("targets") is None:
        return {}
    if mapping.get("target") is not None:
        raise InputError("The study has both [target] and several targets. Move it to [targets.NAME].")
    listed = {} if listed is None else listed
    targets: dict[str, Any] = {name: {} for name in table.cells("targets")}
    if isinstance(listed, Mapping):
        targets |= listed
    if (
        not isinstance(listed, Mapping)
        or not targets
        or not all(isinstance(k, Mapping) for k in targets.values())
    ):
        raise InputError(
            "Give each target a table such as [targets.NAME] with its file, or list a long table's sites "
            'under [table], as in targets = ["a", "b"].'
        )
    check_result_count(len(targets))
    for name, keys in targets.items():
        check_name(name)
        if isinstance(mapping.get("sources"), Mapping) and name in mapping["sources"]:
            raise InputError(f"{name} is both a target and a source. Remove the source, or rename one.")
        if "name" in keys:
            raise InputError(f"[targets.{name}] is named by its title. Take out its key name.")
    return targets


def with_one_target(
    mapping: Mapping[str, Any], targets: Mapping[str, Mapping[str, Any]], name: str
) -> dict[str, Any]:
    """The keys of the study of one of `targets`, in which the others are no sources."""
    keys = {key: value for key, value in mapping.items() if key != "targets"}
    if mapping.get("table") is not None:
        keys["table"] = {**mapping["table"], "targets": list(targets)}
    return keys | {"target": {**targets[name], "name": name}}
