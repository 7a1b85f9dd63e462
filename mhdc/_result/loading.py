"""Stored documents, read back and checked."""

import os
from pathlib import Path
from typing import Any, get_args

import msgspec
import numpy as np

from mhdc._report.files import NAMES
from mhdc._result.backtest_document import BacktestDocument
from mhdc._result.document import FORMAT, FitDocument
from mhdc._result.results_document import ResultsDocument
from mhdc._result.simulation_document import SimulationDocument
from mhdc_core.errors import InputError

_LARGEST = 1 << 30
_TYPES: dict[str, type] = {
    "fit": FitDocument,
    "fits": ResultsDocument,
    "backtest": BacktestDocument,
    "simulation": SimulationDocument,
}


def locate(path: Path) -> Path:
    """A folder stands for the document that `--out` wrote in it."""
    if not os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it never raises
        return path
    stored = [path / names[0] for names in NAMES.values()]
    return next(filter(os.path.exists, stored), stored[0])


def read_document(path: Path, only_a_fit: bool = False) -> tuple[Any, dict[str, Any]]:
    """What `fit`, `backtest` or `simulate` stored: typed, and as plain data with any keys unknown here."""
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
    if version != FORMAT or document.get("kind") not in tuple(_TYPES):
        raise no_result(path, "it does not state a result's format and kind")
    if only_a_fit and document["kind"] == "fits":
        raise InputError(f"{path} holds the results of several targets or groups. Use mhdc.Results.load.")
    if only_a_fit and document["kind"] != "fit":
        raise InputError(f"{path} holds a {document['kind']}, not one fit. `mhdc report` can draw it.")
    try:
        return from_plain(document), document
    except msgspec.ValidationError as error:
        raise no_result(path, f"it is damaged ({error})") from None


def from_plain(data: dict[str, Any]) -> Any:
    """The typed document of the data's `kind`."""
    document: Any = msgspec.convert(data, _TYPES[data["kind"]], dec_hook=_array, str_keys=True)
    if isinstance(document, FitDocument) and not _is_consistent(document):
        raise msgspec.ValidationError("its parts do not fit together")
    if isinstance(document, ResultsDocument):
        fits = [fit for _, fit in document.fitted]
        if (
            not fits
            or not all(map(_is_consistent, fits))
            or not isinstance(document.study.get("formula"), str)
        ):
            raise msgspec.ValidationError("its parts do not fit together")
    return document


def _array(annotation: Any, values: object) -> object:
    """`Flags`, or `Floats` with NaN for null."""
    if np.bool_ in get_args(get_args(annotation)[-1]):
        return np.array(msgspec.convert(values, list[bool]), dtype=bool)
    return np.array(msgspec.convert(values, list[float | None]), dtype=np.float64)


def _is_consistent(fit: FitDocument) -> bool:
    balance = fit.balance
    by_term: list[Any] = [
        v for e in fit.intervals.values() for v in (e.coef, e.se, e.lower, e.upper, e.df, e.vcov, *e.vcov)
    ]
    by_term += (fit.with_labels or {}).values()
    sources = [source for e in fit.estimates.values() for source in e.sources]
    if model := fit.transport_model:
        sources += model.sources
        parts = [model, *model.sources.values(), *([model.labelled] if model.labelled else [])]
        by_term += [values for part in parts for values in vars(part).values() if isinstance(values, tuple)]
    by_covariate = [balance.target_mean, balance.target_sd, *balance.before.values(), *balance.after.values()]
    return (
        all(len(values) == len(fit.terms) for values in by_term)
        and all(len(values) == len(balance.covariates) for values in by_covariate)
        and not (balance.target_sd <= 0).any()
        and balance.before.keys() == balance.after.keys()
        and fit.headline in fit.estimates
        and (fit.variance != "cluster" or bool(fit.design_columns("cluster")))
        and len({len(each) for each in (fit.quantities or {}).values()}) <= 1
        and {fit.target, *sources} <= set(fit.sites)
        and isinstance(fit.study.get("formula"), str)
    )


def no_result(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is not a result of mhdc: {reason}. Give the JSON file that --out wrote.")
