"""Stored documents, read back and checked."""

import os
from pathlib import Path
from typing import Any

import msgspec

from mhdc._report.files import NAMES
from mhdc._result.document import FORMAT
from mhdc._result.shapes import SHAPES, Interval
from mhdc_core.errors import InputError

_LARGEST = 1 << 30


def locate(path: Path) -> Path:
    """A folder stands for the document that `--out` wrote in it."""
    if not os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it never raises
        return path
    stored = [path / names[0] for names in NAMES.values()]
    return next(filter(os.path.exists, stored), stored[0])


def read_document(path: Path, only_a_fit: bool = False) -> dict[str, Any]:
    """What `fit`, `backtest` or `simulate` stored, in a format that this version reads. `kind` says which."""
    path = locate(path)
    try:
        if path.stat().st_size > _LARGEST:
            raise no_result(path, f"it is over {_LARGEST >> 30} GiB")
        content = path.read_bytes()
        # A shell's redirection on Windows writes UTF-16.
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = msgspec.json.decode(content.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check its path.") from None
    except (ValueError, RecursionError, msgspec.DecodeError):
        raise no_result(path, "it is not JSON, or is cut off") from None
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, which is newer than this mhdc reads ({FORMAT}). Upgrade mhdc."
        )
    if version != FORMAT or document.get("kind") not in tuple(SHAPES):
        raise no_result(path, "it does not state a result's format and kind")
    if only_a_fit and document["kind"] != "fit":
        raise InputError(f"{path} holds a {document['kind']}, not one fit. `mhdc report` can draw it.")
    try:
        msgspec.convert(document, SHAPES[document["kind"]])
    except msgspec.ValidationError as error:
        raise no_result(path, f"it is damaged ({error})") from None
    if document["kind"] == "fit":
        _check_fit(path, document)
    return dict(document)


def _check_fit(path: Path, document: dict[str, Any]) -> None:
    estimates, balance = document["estimates"], document["balance"]
    intervals = [*estimates.values(), *filter(None, [document["transport"]])]
    by_term = [e[key] for e in intervals for key in Interval.__annotations__] + [
        row for e in intervals for row in e["vcov"]
    ]
    by_covariate = [
        balance["target_mean"],
        balance["target_sd"],
        *balance["before"].values(),
        *balance["after"].values(),
    ]
    sites = {document["target"], *(source for e in estimates.values() for source in e["sources"])}
    if not (
        all(len(values) == len(document["terms"]) for values in by_term)
        and all(len(values) == len(balance["covariates"]) for values in by_covariate)
        and balance["before"].keys() == balance["after"].keys()
        and document["headline"] in estimates
        and sites <= document["sites"].keys()
    ):
        raise no_result(path, "its parts do not fit together")


def no_result(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is not a result of mhdc: {reason}. Give the JSON file that --out wrote.")
