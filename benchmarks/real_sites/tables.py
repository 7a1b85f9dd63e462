"""The six tables, the two questions asked of each, and the seeded choices of rows and targets."""

import zlib
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import polars as pl

LABELLED_ROWS = 25
_FEWEST_ROWS = 100
_SAMPLED_TARGETS = 8
# Draws of labelled rows in each table, shared equally among its sites.
_DRAWS = 240

# The family and the terms of each table's regression.
REGRESSIONS = {
    "ist": ("logistic", ("AGE",)),
    "gusto": ("logistic", ("age", "sysbp")),
    "pisa2003": ("linear", ("escs",)),
    "kingcounty": ("linear", ("log_sqft_living",)),
    "api2000": ("linear", ("meals",)),
    "acs2018": ("linear", ("age", "hours_worked")),
}
_NOT_COVARIATES = {
    "gusto": ["tpa"],
    "pisa2003": ["student_weight", "school", "read"],
    "api2000": ["api99", "district"],
}
_STROKE_COVARIATES = "AGE SEX RDELAY RCONSC RSLEEP RCT RVISINF RSBP STYPE RDEF1 RDEF2 RDEF3 RDEF5"


@dataclass(frozen=True)
class Question:
    """A regression of `y` on some `terms`, or with none its mean. `rows` has `site`, `y` and covariates."""

    table: str
    rows: pl.DataFrame
    family: str = "linear"
    terms: tuple[str, ...] = ()
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return "regressions" if self.terms else "means"

    @property
    def formula(self) -> str:
        return f"y ~ {' + '.join(self.terms) or 1}"

    @property
    def covariates(self) -> list[str]:
        return self.rows.drop("site", "y").columns

    @cached_property
    def sites(self) -> list[str]:
        return sorted(self.rows["site"].unique())

    @cached_property
    def y(self) -> np.ndarray:
        return self.rows["y"].to_numpy()

    @cached_property
    def z(self) -> np.ndarray:
        """The intercept and the terms."""
        return np.column_stack([np.ones(len(self.y)), *(self.rows[term] for term in self.terms)])

    @cached_property
    def x(self) -> np.ndarray:
        """The covariates, standardised, with a column for each level."""
        frame = self.rows.select(self.covariates)
        words = [name for name, kind in frame.schema.items() if kind == pl.String]
        x = (frame.to_dummies(words) if words else frame).to_numpy().astype(float)
        return (x - x.mean(axis=0)) / x.std(axis=0)

    def at(self, site: str) -> np.ndarray:
        return (self.rows["site"] == site).to_numpy()

    def frames(self, target: str) -> dict[str, pl.DataFrame]:
        """Each site's rows, the target's without the response."""
        frames = {site: self.rows.filter(self.at(site)).drop("site") for site in self.sites}
        return frames | {target: frames[target].drop("y")}

    @property
    def draws(self) -> int:
        return max(1, _DRAWS // len(self.sites))

    def labelled(self, target: str, draw: int) -> np.ndarray:
        """Which of the target's rows show their response."""
        return self._random(target, draw).permutation(int(self.at(target).sum())) < LABELLED_ROWS

    @property
    def sampled_targets(self) -> list[str]:
        return sorted(self._random().permutation(self.sites)[:_SAMPLED_TARGETS].tolist())

    def _random(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(str(each).encode()) for each in (self.table, *purpose)])


@cache
def read_question(folder: Path, table: str, kind: str) -> Question:
    """Complete rows, at every site that has 100 of them."""
    if table == "ist":
        rows = pl.read_csv(folder / "ist" / "ist.csv", infer_schema_length=None)
        rows = rows.filter(pl.col("OCCODE").is_between(1, 4))
        rows = rows.select(*_STROKE_COVARIATES.split(), site="COUNTRY", y=pl.col("OCCODE") <= 2)
    else:
        path = folder / "sites" / f"{table}.csv.gz"
        rows = pl.read_csv(path, infer_schema_length=None, null_values=["NA", ""])
        rows = rows.drop(_NOT_COVARIATES.get(table, [])).rename({rows.columns[1]: "y"})
    rows = rows.cast({"site": pl.String, "y": pl.Float64}).drop_nulls()
    rows = rows.filter(pl.len().over("site") >= _FEWEST_ROWS)
    positions = {}
    if table == "kingcounty":
        places = pl.read_csv(folder / "sites" / "kingcounty-sites.csv")
        positions = {site: (latitude, longitude) for site, latitude, longitude in places.iter_rows()}
    family, terms = REGRESSIONS[table] if kind == "regressions" else ("linear", ())
    return Question(table, rows, family, terms, positions)
