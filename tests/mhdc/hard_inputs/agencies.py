"""Stations' readings as one plain table, and laid out as the agencies publish them."""

import numpy as np
import pandas as pd

import mhdc

HOURS = 150
UNITS = {"O3": "ppb", "NO2": "ppb", "TEMP": "degC"}
STUDY = {
    "covariates": {"columns": ["TEMP"], "lags": [1]},
    "time": {"column": "time"},
    "methods": ["naive", "lc-hdc"],
}


def readings(seed, hours=HOURS):
    rng = np.random.default_rng(seed)
    no2, temp, noise = rng.normal([20, 10, 0], [4, 3, 1], (hours, 3)).T
    times = pd.date_range("2022-01-01", periods=hours, freq="h").strftime("%Y-%m-%d %H:%M")
    frame = pd.DataFrame({"time": times, "O3": 60 - no2 + temp / 2 + noise, "NO2": no2, "TEMP": temp}).round(
        2
    )
    frame.loc[rng.choice(hours, 4), "NO2"] = np.nan
    return frame


def stations():
    return {name: readings(seed) for seed, name in enumerate("tab")}


def melted(frame, keys=("time",)):
    """One variable after another, without the gaps."""
    long = frame.melt(list(keys), var_name="parameter").dropna(subset="value")
    return long.reset_index(drop=True)


def openaq(frame):
    long = melted(frame)
    sensors = long.parameter.map({name: 100 + place for place, name in enumerate(UNITS)})
    return long.assign(location_id=7, sensors_id=sensors, units=long.parameter.map(UNITS), lat=47.1)


def fitted(sites, formula="O3 ~ NO2", **keys):
    return mhdc.fit(formula, target=sites["t"], sources={n: sites[n] for n in "ab"}, **STUDY | keys)


def saved(folder, sites):
    for name, frame in sites.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in sites}


def assert_same(found, expected):
    assert found.tidy().rows() == expected.tidy().rows()
