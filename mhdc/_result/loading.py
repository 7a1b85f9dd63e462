"""Stored documents, read back and checked."""

from pathlib import Path
from typing import Annotated, Any, TypedDict

import msgspec

from mhdc._result.document import FORMAT
from mhdc_core.errors import InputError
from mhdc_core.findings import Agreement, FitRecord
from mhdc_core.sample import Category, Scaling, Unit

_LARGEST = 1 << 30
_Positive = Annotated[float, msgspec.Meta(gt=0)]


class _Interval(TypedDict):
    coef: list[float]
    se: list[float]
    lower: list[float]
    upper: list[float]
    vcov: list[list[float]]
    df: list[_Positive | None]


class _Estimate(_Interval):
    sources: list[str]


class _Site(TypedDict):
    rows: int
    dropped: int
    effective_size: float
    dropped_by_reason: dict[str, int]


class _Balance(TypedDict):
    covariates: list[str]
    target_mean: list[float | None]
    target_sd: list[_Positive | None]
    before: dict[str, list[float | None]]
    after: dict[str, list[float | None]]


class _Layout(TypedDict):
    step: int
    categories: list[Category]
    scalings: list[Scaling]
    centre: list[float]
    scale: list[float]
    indicator: list[bool]
    units: list[Unit]


class _Federation(TypedDict):
    rounds: int
    bytes: int
    sent: dict[str, int]


class _Tuning(TypedDict):
    solver: str
    min_count: int
    folds: int
    bandwidth: float | None
    block_seconds: int | None


class _Study(TypedDict):
    formula: str


class _Result(TypedDict):
    version: str
    target: str
    terms: Annotated[list[str], msgspec.Meta(min_length=1)]
    headline: str
    variance: str
    estimates: dict[str, _Estimate]
    transport: _Interval | None
    test: Agreement | None
    sites: dict[str, _Site]
    excluded: dict[str, str]
    warnings: list[str]
    federation: _Federation | None
    covariates: list[str]
    learners: dict[str, str]
    seed: int
    tuning: _Tuning
    fits: dict[str, FitRecord]
    balance: _Balance
    layout: _Layout
    study: _Study


def read_document(path: Path) -> dict[str, Any]:
    """What `fit`, `backtest` or `simulate` stored, in a format that this version reads. `kind` says which."""
    path = path / "result.json" if path.is_dir() else path
    try:
        if path.stat().st_size > _LARGEST:
            raise _no_result(path, f"it is over {_LARGEST >> 30} GiB")
        content = path.read_bytes()
        # A shell's redirection on Windows writes UTF-16.
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = msgspec.json.decode(content.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check its path.") from None
    except (ValueError, RecursionError, msgspec.DecodeError):
        raise _no_result(path, "it is not JSON, or is cut off") from None
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, which is newer than this mhdc reads ({FORMAT}). Upgrade mhdc."
        )
    if version != FORMAT or document.get("kind") not in ("fit", "backtest", "simulation"):
        raise _no_result(path, "it does not state a result's format and kind")
    if document["kind"] == "fit":
        _check_fit(path, document)
    return dict(document)


def read_result(path: Path) -> dict[str, Any]:
    document = read_document(path)
    if document["kind"] != "fit":
        raise InputError(f"{path} holds a {document['kind']}, not one fit. `mhdc report` can draw it.")
    return document


def _check_fit(path: Path, document: dict[str, Any]) -> None:
    try:
        msgspec.convert(document, _Result)
    except msgspec.ValidationError as error:
        raise _no_result(path, f"it is damaged ({error})") from None
    estimates, balance = document["estimates"], document["balance"]
    intervals = [*estimates.values(), *filter(None, [document["transport"]])]
    by_term = [e[key] for e in intervals for key in _Interval.__annotations__] + [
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
        raise _no_result(path, "its parts do not fit together")


def _no_result(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is not a result of mhdc: {reason}. Give a result.json that --out wrote.")
