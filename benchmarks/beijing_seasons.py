"""Accuracy between real stations: each of seven Beijing stations as the target, in each of eleven seasons.

    python -m benchmarks.beijing_seasons FOLDER

The truth is the station's own least squares. Rows after February 2016 are kept out, for a later check.
"""

import sys
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

import mhdc
from benchmarks.measure import print_table

STATIONS = ("Aotizhongxin", "Changping", "Dongsi", "Gucheng", "Huairou", "Shunyi", "Wanshouxigong")
WEATHER = ["TEMP", "PRES", "DEWP", "WSPM", "RAIN"]
CLOCK = ["year", "month", "day", "hour"]
METHODS = ("mhdc", "share-hdc", "lc-hdc", "naive")
FORMULA = "O3 ~ scale(lag(TEMP, 3)) + scale(WSPM) + I(scale(lag(TEMP, 3))^2)"
STARTS = [date(2013 + month // 12, month % 12 + 1, 1) for month in range(5, 39, 3)]


def read(folder: Path, station: str) -> pl.DataFrame:
    path = folder / f"PRSA_Data_{station}_20130301-20170228.csv"
    frame = pl.read_csv(path, columns=[*CLOCK, "O3", *WEATHER], null_values="NA", infer_schema_length=None)
    return frame.with_columns(date=pl.date(*CLOCK[:3])).filter(pl.col("date") < STARTS[-1])


def own_fit(frame: pl.DataFrame, first: date, covariates: list[str]) -> np.ndarray:
    """Least squares on the rows that the study keeps. The files have no gaps, so a shift is a lag."""
    lags = [pl.col(name).shift(lag).alias(f"{name}{lag}") for name in covariates for lag in range(4)]
    rows = frame.select("date", "O3", *lags).filter(pl.col("date") >= first).drop_nulls(pl.exclude("O3"))
    temp, wind = ((x - x.mean()) / x.std(ddof=1) for x in (rows[c].to_numpy() for c in ("TEMP3", "WSPM0")))
    ozone = rows["O3"].to_numpy()
    known = ~np.isnan(ozone)
    return np.linalg.lstsq(np.column_stack([temp**0, temp, wind, temp**2])[known], ozone[known])[0]


def measure(frames: dict[str, pl.DataFrame], covariates: list[str]) -> list[list[str]]:
    errors = {method: [] for method in METHODS}
    covered = {method: [] for method in METHODS}
    widths = {method: [] for method in METHODS}
    for first, end in pairwise(STARTS):
        season = {
            name: frame.filter(pl.col("date").is_between(first - timedelta(1), end, closed="left"))
            for name, frame in frames.items()
        }
        for target in STATIONS:
            truth = own_fit(season[target], first, covariates)
            for headline in METHODS:
                result = mhdc.fit(
                    FORMULA,
                    target=season[target].drop("O3"),
                    sources={name: frame for name, frame in season.items() if name != target},
                    covariates={"columns": covariates, "lags": [1, 2, 3], "squares": True},
                    time={"columns": CLOCK, "from": first},
                    methods=[headline],
                )
                bounds = np.array([result.confint(), result.transport.confint()])
                errors[headline].append(result.coef() - truth)
                covered[headline].append((bounds[..., 0] <= truth) & (truth <= bounds[..., 1]))
                widths[headline].append(np.diff(bounds[1])[:, 0] / 2)
    rows = []
    for method in METHODS:
        rms = np.sqrt(np.mean(np.square(errors[method]), axis=0))
        coverage = np.mean(covered[method], axis=(0, 2))
        rows.append(
            [
                method,
                *(f"{value:.2f}" for value in (*rms, np.sqrt(np.mean(rms**2)))),
                *(f"{value:.3f}" for value in coverage),
                f"{np.mean(np.mean(widths[method], axis=0) / rms):.2f}",
            ]
        )
    return rows


def main() -> None:
    frames = {station: read(Path(sys.argv[1]), station) for station in STATIONS}
    header = ["Method", "Intercept", "TEMP", "WSPM", "TEMP²", "All", "Block", "Transport", "Half-width / RMS"]
    for covariates in (WEATHER, [name for name in WEATHER if name != "PRES"]):
        print(f"Balanced on {', '.join(covariates)}")
        print_table(header, measure(frames, covariates))


if __name__ == "__main__":
    main()
