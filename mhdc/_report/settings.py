"""The study file that runs a result again, without its author's folders."""

import re
from collections.abc import Iterator
from copy import deepcopy
from typing import Any, TypeVar

from msgspec.structs import replace

from mhdc._report.blocks import Block, Code
from mhdc._result.backtest_document import BacktestDocument
from mhdc._result.document import FitDocument
from mhdc._result.results_document import ResultsDocument
from mhdc_core.study import toml_text
from mhdc_core.study.published import is_published

_Document = TypeVar("_Document", FitDocument, BacktestDocument, ResultsDocument)


def _entries(study: dict[str, Any]) -> list[dict[str, Any]]:
    """Those that can name a file."""
    sites = [entry for key in ("targets", "sources") for entry in study.get(key, {}).values()]
    return [*(study.get(key, {}) for key in ("target", "table", "sites")), *sites]


def recorded_paths(study: dict[str, Any]) -> list[str]:
    files = (entry["file"] for entry in _entries(study) if "file" in entry)
    return list(dict.fromkeys(path for file in files for path in ([file] if isinstance(file, str) else file)))


def _short_names(paths: list[str]) -> dict[str, str]:
    """The files' names, with only as many folders as tell them apart. Any system may have written them."""
    parts = {path: re.split(r"[/\\]", path) for path in paths}
    names: dict[str, str] = {}
    for depth in range(1, max(map(len, parts.values()), default=0) + 1):
        names = {path: "/".join(each[-depth:]) for path, each in parts.items()}
        if len(set(names.values())) == len(names):
            break
    return names


def without_folders(document: _Document) -> _Document:
    """The document with short names for its files, in the study and in any message that quotes one."""
    study = deepcopy(document.study)
    names = _short_names(recorded_paths(study))
    for entry in _entries(study):
        if file := entry.get("file"):
            entry["file"] = names[file] if isinstance(file, str) else [names[path] for path in file]

    def shorten(message: str) -> str:
        for path in sorted(names, key=len, reverse=True):
            message = message.replace(path, names[path])
        # A message names a file that a pattern matched, and not the pattern.
        for path in (path for path in names if re.search(r"[*?[]", path)):
            if len(folder := re.sub(r"[^/\\]*[*?[].*", "", path)) > 1:
                message = message.replace(folder, "")
        return message

    if isinstance(document, ResultsDocument):
        entries = [
            replace(
                e, result=e.result and without_folders(e.result), failure=e.failure and shorten(e.failure)
            )
            for e in document.results
        ]
        return replace(document, study=study, results=entries)
    if isinstance(document, BacktestDocument):
        turns = {
            site: replace(t, failure=t.failure and shorten(t.failure)) for site, t in document.targets.items()
        }
        document = replace(document, targets=turns)
    else:
        document = replace(document, notes=tuple(map(shorten, document.notes)))
    excluded = {site: shorten(reason) for site, reason in document.excluded.items()}
    return replace(document, study=study, warnings=tuple(map(shorten, document.warnings)), excluded=excluded)


def study_file(study: dict[str, Any]) -> Code:
    return Code("\n".join(_table(study, ())).strip())


def _table(keys: dict[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    tables = {key: value for key, value in keys.items() if isinstance(value, dict)}
    if path and (len(tables) < len(keys) or not keys):
        yield f"\n[{'.'.join(map(toml_text.key, path))}]"
    yield from (f"{toml_text.key(key)} = {_value(value)}" for key, value in keys.items() if key not in tables)
    for key, table in tables.items():
        yield from _table(table, (*path, key))


def _value(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return toml_text.string(value) if isinstance(value, str) else str(value).lower()


def rerun(document: FitDocument | BacktestDocument | ResultsDocument) -> list[Block]:
    study, version = document.study, document.version
    fit = document if isinstance(document, FitDocument) else None
    is_backtest = isinstance(document, BacktestDocument)
    federated = not isinstance(document, BacktestDocument) and document.federation is not None
    command = "rehearse" if federated else "backtest" if is_backtest else "fit"
    if fit and fit.simulated:
        methods = "".join(f" --method {method}" for method in study["methods"])
        return [
            f"With mhdc {version}, this makes the same data and fits the study below.",
            Code(f"mhdc demo --seed {fit.seed} --variance {fit.variance}{methods}"),
            study_file(study),
        ]
    notes = [f"Save the settings below as study.toml, and run this with mhdc {version}."]
    paths = recorded_paths(study)
    if paths:
        notes.append("FOLDER holds the files that they name.")
    targets = study["targets"].values() if "targets" in study else [study["target"]]
    entries = [study["table"]] if "table" in study else [*targets, *study["sources"].values()]
    if any("file" not in entry and not is_published(entry) for entry in entries):
        if federated:
            command = "coordinator run"
            notes.append("A site with no file here holds its own.")
        else:
            notes.append("Data that were given as frames have no file here: save each, and add its file.")
    elif federated:
        notes.append("On a real network, use mhdc coordinator run in its place.")
    if fit and fit.learners:
        notes.append("The learners were Python objects, so give them to mhdc.fit again instead.")
    if "equation" in study:
        notes.append("The equation must be installed under its name, or be given to mhdc.fit as an object.")
    data = " --data FOLDER" if paths else ""
    reveal = (
        f" --reveal {document.reveal}" if isinstance(document, BacktestDocument) and document.reveal else ""
    )
    return [
        " ".join(notes),
        Code(f"mhdc {command} study.toml{data}{reveal} --out results"),
        study_file(study),
    ]
