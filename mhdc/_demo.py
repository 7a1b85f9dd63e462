"""A small simulated ozone network, where the truth is known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mhdc._result.document import FitDocument
from mhdc._text import number, paragraph, table
from mhdc_core.arrays import Floats
from mhdc_core.methods.naive import NAIVE

_HOURS = 92 * 24
_TARGET = "Oldtown"
# Each station's usual temperature (°C), humidity (%) and log wind speed.
_CLIMATES = {
    _TARGET: (19.0, 46.0, 0.6),
    "Harbour": (17.0, 56.0, 0.8),
    "Lakeside": (17.5, 57.0, 0.6),
    "Upland": (16.0, 53.0, 0.7),
}
_STUDY = """\
format = 1
formula = "O3 ~ TEMP + WIND"

[covariates]
columns = ["TEMP", "HUMIDITY", "WIND", "SUN"]
lags = [1]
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
            terms = np.column_stack([np.ones(_HOURS), columns["TEMP"], columns["WIND"]])
            truth = np.linalg.lstsq(terms, columns.pop("O3"), rcond=None)[0]
        else:
            study += f'\n[sources.{name}]\nfile = "{name}.csv"\n'
        lines = [",".join(map(str, row)) for row in zip(stamps, *columns.values(), strict=True)]
        (folder / f"{name}.csv").write_text("\n".join([",".join(["time", *columns]), *lines, ""]))
    (folder / "study.toml").write_text(study)
    return Demo(folder / "study.toml", truth)


def beside_truth(document: FitDocument, truth: Floats) -> str:
    headline, estimates = document.headline, document.estimates
    shown = {
        name: estimates[name].coef for name in dict.fromkeys([headline, NAIVE.name]) if name in estimates
    }
    rows = [
        [term, *(number(values[j], document.main.se[j]) for values in (truth.tolist(), *shown.values()))]
        for j, term in enumerate(document.terms)
    ]
    note = paragraph(
        f"The data are simulated, so the truth is known: it is least squares on {_TARGET}'s own ozone, which "
        "no estimator saw. The sources are cooler and damper, and the naive fit takes their rows as they are."
    )
    return f"{note}\n\n{table(['Term', 'Truth', *shown], rows)}"


def _autoregressive(generator: np.random.Generator, count: int, memory: float = 0.9) -> Floats:
    """Standard normal AR(1) series, count × hours."""
    series = generator.standard_normal((count, _HOURS))
    for hour in range(1, _HOURS):
        series[:, hour] = memory * series[:, hour - 1] + np.sqrt(1 - memory**2) * series[:, hour]
    return series


def _station(
    generator: np.random.Generator, regional: Floats, warmth: float, dampness: float, windiness: float
) -> dict[str, Floats]:
    """One station's hours. Ozone follows the same law of the weather everywhere."""
    heat, damp, gust, cloud = 0.8 * regional + 0.6 * _autoregressive(generator, 4)
    day = np.sin((np.arange(_HOURS) % 24 - 8) * np.pi / 12)
    temp = warmth + 4 * day + 4 * heat
    humidity = np.clip(dampness - 8 * day + 13 * damp, 5, 100)
    wind = np.exp(windiness + 0.4 * gust)
    sun = np.maximum(day, 0) * 800 / (1 + np.exp(cloud - 1))
    ozone = 60 + 2.2 * (temp - 17) + 0.14 * (temp - 17) ** 2 - 0.6 * (humidity - 55) + 2.5 * wind + 0.03 * sun
    ozone += 7 * _autoregressive(generator, 1, memory=0.6)[0]
    columns = {"O3": ozone, "TEMP": temp, "HUMIDITY": humidity, "WIND": wind, "SUN": sun}
    return {name: np.round(values, 1) for name, values in columns.items()}
