"""Accuracy between real stations: each of seven Beijing stations as the target, in each of eleven seasons.

    python -m benchmarks.beijing_seasons FOLDER

The truth is the station's own least squares. Rows after February 2016 are kept out, for a later check.
"""

import sys
from collections import Counter, defaultdict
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
FORTNIGHT = timedelta(14)
METHODS = ("transport", "mhdc", "share-hdc", "lc-hdc", "naive")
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


def fit_turn(
    season: dict[str, pl.DataFrame], target: str, first: date, end: date, covariates: list[str]
) -> dict:
    """Each row's estimate, or why it has none: one fit for each population, and one with labelled rows."""
    seed = [first.toordinal(), STATIONS.index(target)]
    start = first + timedelta(int(np.random.default_rng(seed).integers((end - first - FORTNIGHT).days + 1)))
    shown = pl.col("date").is_between(start, start + FORTNIGHT, closed="left")
    unlabelled = season[target].drop("O3")
    labelled = {"file": season[target].with_columns(pl.when(shown).then("O3")), "labelled": True}
    found = {}
    for case, frame, population, methods in (
        ("super", unlabelled, "super", METHODS),
        ("finite", unlabelled, "finite", METHODS[:2]),
        ("finite, a labelled fortnight", labelled, "finite", METHODS[:1]),
    ):
        try:
            result = mhdc.fit(
                FORMULA,
                target=frame,
                sources={name: frame for name, frame in season.items() if name != target},
                covariates={"columns": covariates, "lags": [1, 2, 3], "squares": True},
                time={"columns": CLOCK, "from": first},
                population=population,
                methods=methods,
            )
        except (mhdc.EstimationError, mhdc.InputError) as error:
            found |= {(method, case): str(error) for method in methods}
        else:
            why = " ".join(result.warnings)
            found |= {(method, case): result[method] if method in list(result) else why for method in methods}
    return found


def measure(frames: dict[str, pl.DataFrame], covariates: list[str]) -> list[list[str]]:
    scored, failed = defaultdict(list), Counter()
    for first, end in pairwise(STARTS):
        season = {
            name: frame.filter(pl.col("date").is_between(first - timedelta(1), end, closed="left"))
            for name, frame in frames.items()
        }
        for target in STATIONS:
            truth = own_fit(season[target], first, covariates)
            for row, estimate in fit_turn(season, target, first, end, covariates).items():
                failed[row] += isinstance(estimate, str)
                if isinstance(estimate, str):
                    print(f"Failed at {target} from {first}, {', '.join(row)}: {estimate}")
                    continue
                low, high = estimate.confint().T
                scored[row].append(
                    [estimate.coef() - truth, (low <= truth) & (truth <= high), (high - low) / 2]
                )
    return [[*row, *_scores(scored[row]), str(count)] for row, count in failed.items()]


def _scores(turns: list) -> list[str]:
    """RMS errors by term and overall, coverage, and the half-width in RMS errors."""
    if not turns:
        return ["-"] * 7
    errors, covered, half_widths = np.swapaxes(turns, 0, 1)
    rms = np.sqrt(np.mean(errors**2, axis=0))
    return [
        *(f"{value:.2f}" for value in (*rms, np.sqrt(np.mean(rms**2)))),
        f"{covered.mean():.3f}",
        f"{np.mean(half_widths.mean(axis=0) / rms):.2f}",
    ]


def main() -> None:
    frames = {station: read(Path(sys.argv[1]), station) for station in STATIONS}
    errors = ["Intercept", "TEMP", "WSPM", "TEMP²", "All"]
    header = ["Method", "Population", *errors, "Coverage", "Half-width / RMS", "Failed"]
    for covariates in (WEATHER, [name for name in WEATHER if name != "PRES"]):
        print(f"Balanced on {', '.join(covariates)}")
        print_table(header, measure(frames, covariates))


if __name__ == "__main__":
    main()
