"""Write SIMULATED stand-ins for the files that the examples and the tutorial read.

They have the real files' names, columns and formats, but fewer rows, and every value is drawn from a
made-up model. They are for trying the commands, and say nothing about any real place or patient.
"""

import argparse
import gzip
import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter
from scipy.special import expit

NOTICE = "These files are SIMULATED. They say nothing about any real place or patient.\n"
BEIJING = ("Aotizhongxin", "Changping", "Dongsi", "Gucheng", "Huairou", "Shunyi", "Wanshouxigong")
COMPASS = [
    *("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE"),
    *("S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"),
]
# Each export's separator, encoding and first hour.
NABEL = {
    "PAY": (",", "utf-8", 0),
    "RIG": (";", "utf-8", 1),
    "SIO": (",", "utf-8", 0),
    "ZUE": (";", "latin-1", 1),
}
PATIENTS = {"ITAL": 600, "POLA": 400, "SWIT": 600, "UK": 800, "JAPA": 9}

Files = Iterator[tuple[str, bytes]]


def series(rng: np.random.Generator, hours: int, persistence: float = 0.9) -> np.ndarray:
    """An autoregression with a variance of one."""
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=hours))


def stations(rng: np.random.Generator, count: int, time: pl.Series) -> Iterator[dict[str, np.ndarray]]:
    """Stations share most of their weather. Each one's ozone also has a level that no column explains."""
    hours, hour = len(time), time.dt.hour().to_numpy()
    regional = np.array([series(rng, hours, 0.95) for _ in range(5)])
    sun = np.cos((hour - 13) * np.pi / 12)
    for level in rng.permutation(np.linspace(-15, 15, count)):
        own = np.array([series(rng, hours, 0.7) + rng.normal(0, 0.3) for _ in regional])
        warm, high, damp, windy, cloudy = 0.8 * regional + 0.6 * own
        temperature, wind = np.linspace(6, 20, hours) + 4 * sun + 4 * warm, np.exp(0.5 + 0.5 * windy)
        radiation = 700 * np.maximum(sun, 0) * expit(1 - cloudy)
        ozone = 45 + level + 0.08 * np.roll(temperature, 3) ** 2 + 5 * wind + 0.03 * np.roll(radiation, 3)
        ozone = np.maximum(ozone - 5 * damp + 10 * series(rng, hours, 0.6), 1)
        yield {
            "O3": np.where(rng.random(hours) < 0.02, np.nan, ozone),
            "TEMP": temperature,
            "PRES": 1010 + 6 * high,
            "DEWP": temperature - np.exp(2.3 - 0.3 * damp),
            "RAIN": 2 * np.maximum(cloudy - 1.2, 0),
            "WSPM": wind,
            "RAD": radiation,
        }


def pollutants(rng: np.random.Generator, hours: int, **medians: float) -> dict[str, np.ndarray]:
    return {name: median * np.exp(0.5 * series(rng, hours)) for name, median in medians.items()}


def beijing(rng: np.random.Generator) -> Files:
    time = pl.datetime_range(datetime(2014, 2, 25), datetime(2014, 5, 31, 23), "1h", eager=True)
    clock = {part: getattr(time.dt, part)() for part in ("year", "month", "day", "hour")}
    for name, values in zip(BEIJING, stations(rng, len(BEIJING), time), strict=True):
        table = pl.DataFrame(
            {
                "No": np.arange(1, len(time) + 1),
                **clock,
                **pollutants(rng, len(time), **{"PM2.5": 60}, PM10=90, SO2=10, NO2=45, CO=900),
                **{column: values[column] for column in ("O3", "TEMP", "PRES", "DEWP", "RAIN")},
                "wd": rng.choice(COMPASS, len(time)),
                "WSPM": values["WSPM"],
                "station": f"{name} (simulated)",
            }
        )
        text = table.fill_nan(None).write_csv(null_value="NA", float_precision=1)
        yield f"PRSA_Data_{name}_20130301-20170228.csv", text.encode()


def nabel(rng: np.random.Generator) -> Files:
    time = pl.datetime_range(datetime(2019, 4, 1), datetime(2019, 6, 1), "1h", eager=True)
    for name, values in zip(NABEL, stations(rng, len(NABEL), time), strict=True):
        separator, encoding, first = NABEL[name]
        others = pollutants(rng, len(time), NO2=15, PM10=12)
        table = pl.DataFrame(
            {
                "Date/time": time.dt.to_string("%d.%m.%Y %H:%M"),
                "O3 [ug/m3]": values["O3"],
                **{f"{column} [ug/m3]": amounts for column, amounts in others.items()},
                "TEMP [C]": values["TEMP"],
                "PREC [mm]": values["RAIN"],
                "RAD [W/m2]": values["RAD"],
            }
        )
        titles = f"Station: {name}\nSimulated, not measured\nMeans, °C\nMEZ/CET\nSource: simulation\n"
        text = table[first:].fill_nan(None).write_csv(separator=separator, float_precision=1)
        yield f"{name}.csv", (titles + text).encode(encoding)


def stroke(rng: np.random.Generator) -> Files:
    country = np.repeat(np.arange(len(PATIENTS)), list(PATIENTS.values()))
    rows = len(country)

    def draw(**shares: float) -> np.ndarray:
        return rng.choice(list(shares), rows, p=list(shares.values()))

    age = np.clip(rng.normal(68 + 1.5 * country, 11), 18, 99).astype(int)
    table = pl.DataFrame(
        {
            "HOSPNUM": 20 * country + rng.integers(1, 21, rows),
            "COUNTRY": np.array(list(PATIENTS))[country],
            "RDELAY": rng.integers(1, 49, rows),
            "RCONSC": draw(F=0.7, D=0.22, U=0.08),
            "SEX": draw(F=0.5, M=0.5),
            "AGE": age,
            **{
                name: draw(N=0.7, Y=0.3)
                for name in ("RSLEEP", "RATRIAL", "RCT", "RVISINF", "RHEP24", "RASP3")
            },
            "RSBP": rng.normal(160, 25, rows).astype(int),
            **{f"RDEF{number}": draw(C=0.1, N=0.45, Y=0.45) for number in range(1, 9)},
            "STYPE": draw(LACS=0.25, OTH=0.005, PACS=0.4, POCS=0.1, TACS=0.245),
            "RXASP": draw(N=0.5, Y=0.5),
            "RXHEP": draw(H=0.05, L=0.25, M=0.2, N=0.5),
        }
    )
    severity = table.select(1.5 * (pl.col("RCONSC") != "F") + (pl.col("STYPE") == "TACS")).to_numpy()[:, 0]
    died = rng.random(rows) < expit(-2.8 + 0.04 * (age - 70) + severity)
    recorded = pl.Series(rng.random(rows) > 0.05)
    table = table.with_columns(
        pl.when(recorded).then(pl.col("RATRIAL", "RASP3")),
        ID14=died.astype(int),
        OCCODE=np.where(died, 1, rng.integers(1, 5, rows)),
    )
    yield "ist.csv", table.write_csv().encode()


def volunteers(rng: np.random.Generator) -> Files:
    """Large firms are the likeliest to join the register, and to be drawn for the survey."""

    def firms(rows: int, sizes: list[float]) -> pl.DataFrame:
        return pl.DataFrame(
            {
                "private": rng.binomial(1, 0.8, rows),
                "size": rng.choice(list("LMS"), rows, p=sizes),
                "nace": rng.choice(list("CFGP"), rows),
                "region": rng.choice(["r02", "r14", "r24", "r30"], rows),
            }
        )

    register, survey = firms(1500, [0.3, 0.3, 0.4]), firms(1000, [0.4, 0.3, 0.3])
    chance = register["size"].replace_strict({"L": 0.45, "M": 0.65, "S": 0.8}).to_numpy()
    tables = {
        "admin": register.with_columns(single_shift=rng.binomial(1, chance)),
        "jvs": survey.with_columns(weight=pl.col("size").replace_strict({"L": 2.0, "M": 6.0, "S": 20.0})),
    }
    for name, table in tables.items():
        yield f"{name}.csv.gz", gzip.compress(table.write_csv().encode(), mtime=0)


def published(rng: np.random.Generator) -> Files:
    rows = 500
    age, smokes = rng.integers(45, 76, rows), rng.random(rows) < 0.3
    table = pl.DataFrame(
        {
            "AGE": age,
            "SEX_MALE": rng.integers(0, 2, rows),
            "ECOG0": rng.integers(0, 2, rows),
            "SMOKE": smokes.astype(int),
            "N_PR_THER": rng.integers(1, 5, rows),
            "RESPONSE": (rng.random(rows) < expit(1.3 + 0.03 * (age - 60) - 0.4 * smokes)).astype(int),
        }
    )
    yield "maic_ipd.csv.gz", gzip.compress(table.write_csv().encode(), mtime=0)


EXAMPLES = {
    "published": published,
    "beijing": beijing,
    "nabel": nabel,
    "stroke": stroke,
    "volunteers": volunteers,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", choices=EXAMPLES)
    parser.add_argument("folder", nargs="?", type=Path, help="a new folder; by default the example's name")
    options = parser.parse_args()
    folder = options.folder or Path(options.example)
    files = dict(EXAMPLES[options.example](np.random.default_rng(0)))
    try:
        # Only into a new folder, so that simulated files never replace real ones or lie among them.
        folder.mkdir(parents=True)
        for name, content in {"SIMULATED.txt": NOTICE.encode(), **files}.items():
            (folder / name).write_bytes(content)
    except FileExistsError:
        sys.exit(f"Error: {folder} exists already, and nothing was written. Name a new folder.")
    except OSError as error:
        sys.exit(f"Error: cannot write into {folder}: {error.strerror}. Name another folder.")
    print(f"Wrote {folder}. {NOTICE}", end="")


if __name__ == "__main__":
    main()
