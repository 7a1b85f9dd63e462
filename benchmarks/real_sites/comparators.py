"""The truth, and what a user would do without mhdc. Nothing here depends on mhdc's code.

An estimator gives an entry under its name: `coef` and perhaps `low` and `high`, or else `failure`.
"""

import logging
import warnings

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

from benchmarks.real_sites.tables import Question

_RIDGE = 10.0


def solve(family: str, z: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Least squares, or the logistic likelihood's root by Newton's method. `y` may be any number."""
    weighted = z.T if weights is None else z.T * weights
    coef = np.zeros(z.shape[1])
    for _ in range(50):
        mean, slope = _link(family, z @ coef)
        step = np.linalg.solve(weighted * slope @ z, weighted @ (y - mean))
        coef += step
        if np.abs(z @ step).max() <= 1e-8 * (1 + np.abs(y).max()):
            return coef
    raise np.linalg.LinAlgError("no root")


def _link(family: str, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if family == "linear":
        return index, np.ones(len(index))
    return special.expit(index), special.expit(index) * special.expit(-index)


def _entry(family: str, z: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> dict:
    try:
        return {"coef": solve(family, z, y, weights).tolist()}
    except np.linalg.LinAlgError:
        return {"failure": "The equation has no finite root."}


def truth(question: Question, target: str) -> np.ndarray:
    own = question.at(target)
    return solve(question.family, question.z[own], question.y[own])


def naive(question: Question, target: str) -> dict:
    others = ~question.at(target)
    return {"naive": _entry(question.family, question.z[others], question.y[others])}


def from_labels(question: Question, target: str, draw: int) -> dict:
    """The labelled rows' own fit, and the sources' model over the target plus those rows' residuals."""
    own, shown, family = question.at(target), question.labelled(target, draw), question.family
    z, y, predicted = question.z[own], question.y[own], _predict_within_sites(question, target)
    alone = _entry(family, z[shown], y[shown])
    powered = _entry(family, z, predicted + np.where(shown, y - predicted, 0) / shown.mean())

    def add_interval(entry: dict, rows: np.ndarray, residuals: np.ndarray) -> None:
        """The sandwich for a sample drawn without replacement."""
        coef, count = np.array(entry["coef"]), shown.sum()
        bread = np.linalg.inv(rows.T * _link(family, rows @ coef)[1] @ rows / len(rows))
        influence = (z[shown] * residuals[:, None]) @ bread
        free = count - len(coef)
        half = stats.t.ppf(0.975, free) * np.sqrt(influence.var(axis=0) / free * (1 - shown.mean()))
        entry.update(low=(coef - half).tolist(), high=(coef + half).tolist())

    if "coef" in alone:
        add_interval(alone, z[shown], y[shown] - _link(family, z[shown] @ alone["coef"])[0])
    if "coef" in powered:
        add_interval(powered, z, (y - predicted)[shown])
    return {"labelled rows alone": alone, "prediction-powered": powered}


def _predict_within_sites(question: Question, target: str) -> np.ndarray:
    """A ridge regression on the sources, each with its own intercept."""
    x, y, own = question.x, question.y, question.at(target)
    gram, cross = _RIDGE * np.eye(x.shape[1]), np.zeros(x.shape[1])
    for rows in (question.at(site) for site in question.sites if site != target):
        centred = x[rows] - x[rows].mean(axis=0)
        gram += centred.T @ centred
        cross += centred.T @ y[rows]
    return y[~own].mean() + (x[own] - x[~own].mean(axis=0)) @ np.linalg.solve(gram, cross)


def boosting(question: Question, target: str) -> dict:
    """scikit-learn's gradient boosting with its defaults. Its predictions stand in for the response."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    x, y, own = question.x, question.y, question.at(target)
    with threadpool_limits(1):
        if np.isin(y, (0, 1)).all():
            model = HistGradientBoostingClassifier(random_state=0).fit(x[~own], y[~own])
            predicted = model.predict_proba(x[own])[:, 1]
        else:
            predicted = HistGradientBoostingRegressor(random_state=0).fit(x[~own], y[~own]).predict(x[own])
    return {"boosting": _entry(question.family, question.z[own], predicted)}


def propensity_weights(question: Question, target: str) -> list[float]:
    """The `balance` package's inverse propensity weights, on all sources' rows.

    It has its defaults, but searches their range of penalties in 20 steps: 250 take too long at this size.
    """
    import pandas as pd
    from balance import Sample

    logging.getLogger("balance").setLevel(logging.ERROR)
    own = question.at(target)

    def sample(rows: np.ndarray) -> Sample:
        columns = question.rows.filter(rows).select(question.covariates).with_row_index("id")
        return Sample.from_frame(pd.DataFrame(columns.to_dict(as_series=False)), id_column="id")

    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=FutureWarning):
        adjusted = sample(~own).set_target(sample(own)).adjust(method="ipw", num_lambdas=20)
    return adjusted.df["weight"].tolist()


def weighted(question: Question, target: str, weights: list[float]) -> dict:
    others = ~question.at(target)
    return {"balance": _entry(question.family, question.z[others], question.y[others], np.array(weights))}
