"""A small simulated ozone network, where the truth is known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mhdc._result.document import FitDocument
from mhdc._text import number, paragraph, table
from mhdc_core.arrays import Floats
from mhdc_core.methods.naive import NAIVE
from mhdc_core.methods.transport import TRANSPORT

_HOURS = 92 * 24
_TARGET = "Oldtown"
# Each station's usual temperature (°C), humidity (%) and log wind speed.
_CLIMATES = {
    _TARGET: (19.0, 48.0, 0.8),
    "Airfield": (17.0, 53.0, 0.7),
    "Harbour": (17.0, 55.0, 0.7),
    "Lakeside": (17.5, 56.0, 0.7),
    "Orchard": (17.5, 53.0, 0.65),
    "Riverside": (17.0, 55.0, 0.7),
    "Upland": (16.5, 52.0, 0.7),
}
# The SD of a station's own level of ozone, which no covariate explains.
_LOCAL = 1.0
INTRODUCTION = (
    f"Simulated data: {len(_CLIMATES) - 1} stations measure ozone, and {_TARGET} only its weather. "
    "Each has its own process."
)
_STUDY = """\
format = 1
formula = "O3 ~ I(TEMP - 20)"
population = "finite"

[covariates]
columns = ["TEMP", "HUMIDITY", "WIND", "SUN"]
squares = true

[time]
column = "time"

[target]
name = "{target}"
file = "{target}.csv"
"""


@dataclass(frozen=True)
class Demo:
    """`truth` is least squares on the target's own ozone, which its file does not hold."""

    study: Path
    truth: Floats


def write_network(folder: Path, seed: int) -> Demo:
    generator = np.random.default_rng(seed)
    regional = _autoregressive(generator, 4)
    stamps = np.datetime_as_string(
        np.datetime64("2024-05-01T00:00") + np.arange(_HOURS) * np.timedelta64(1, "h")
    )
    study, truth = _STUDY.format(target=_TARGET), np.zeros(0)
    for name, climate in _CLIMATES.items():
        columns = _station(generator, regional, *climate)
        if name == _TARGET:
            terms = np.column_stack([np.ones(_HOURS), columns["TEMP"] - 20])
            truth = np.linalg.lstsq(terms, columns.pop("O3"), rcond=None)[0]
        else:
            study += f'\n[sources.{name}]\nfile = "{name}.csv"\n'
        lines = [",".join(map(str, row)) for row in zip(stamps, *columns.values(), strict=True)]
        (folder / f"{name}.csv").write_text("\n".join([",".join(["time", *columns]), *lines, ""]))
    (folder / "study.toml").write_text(study)
    return Demo(folder / "study.toml", truth)


def beside_truth(document: FitDocument, truth: Floats) -> str:
    """The transport estimate, or the headline if there is none, and the naive fit."""
    first = TRANSPORT.name if document.transport else document.headline
    shown = {name: document.intervals[name] for name in (first, NAIVE.name) if name in document.intervals}
    header, rows = ["Term", "Truth"], []
    for name in shown:
        header += [name, "Error"]
    for j, (term, true, se) in enumerate(zip(document.terms, truth.tolist(), shown[first].se, strict=True)):
        values = [true, *(value for each in shown.values() for value in (each.coef[j], each.coef[j] - true))]
        rows.append([term, *(number(value, 10 * se) for value in values)])
    held = [
        f"{sum(np.less_equal(each.lower, truth) & np.less_equal(truth, each.upper))} for {name}"
        for name, each in shown.items()
    ]
    note = paragraph(
        f"The data are simulated, so the truth is known: least squares on {_TARGET}'s own ozone, which no "
        "estimator saw. The naive fit pools the sources as they are: cooler, damper and calmer."
    )
    tally = f"Of {len(truth)} terms, the 95% interval holds the truth in {' and '.join(held)}."
    return f"{note}\n\n{table(header, rows)}\n\n{tally}"


def _autoregressive(generator: np.random.Generator, count: int, memory: float = 0.9) -> Floats:
    """Standard normal AR(1) series, count × hours."""
    series = generator.standard_normal((count, _HOURS))
    for hour in range(1, _HOURS):
        series[:, hour] = memory * series[:, hour - 1] + np.sqrt(1 - memory**2) * series[:, hour]
    return series


def _station(
    generator: np.random.Generator, regional: Floats, warmth: float, dampness: float, windiness: float
) -> dict[str, Floats]:
    """One station's hours. Ozone follows the same law of the weather everywhere, about a level of its own."""
    heat, damp, gust, cloud = 0.8 * regional + 0.6 * _autoregressive(generator, 4)
    day = np.sin((np.arange(_HOURS) % 24 - 8) * np.pi / 12)
    temp = warmth + 4 * day + 4 * heat
    humidity = np.clip(dampness - 8 * day + 13 * damp, 5, 100)
    wind = np.exp(windiness + 0.4 * gust)
    sun = np.maximum(day, 0) * 800 / (1 + np.exp(cloud - 1))
    ozone = 60 + 2.2 * (temp - 17) + 0.14 * (temp - 17) ** 2 - 0.9 * (humidity - 55) + 4 * wind + 0.03 * sun
    ozone += _LOCAL * generator.standard_normal() + 4 * _autoregressive(generator, 1, memory=0.3)[0]
    columns = {"O3": ozone, "TEMP": temp, "HUMIDITY": humidity, "WIND": wind, "SUN": sun}
    return {name: np.round(values, 1) for name, values in columns.items()}
