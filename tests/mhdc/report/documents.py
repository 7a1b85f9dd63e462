"""Stored results of any size without the cost of fitting them, and a page's text."""

import html
import re

import numpy as np

from mhdc._report import files
from mhdc._result.loading import from_plain

HOSTILE = ["=1+1", "<script>alert(1)</script>", "$\\frac$ 北京", "W" * 200]


def enlarged(document, sources, terms, covariates):
    """A pooled fit's document, with made-up numbers for so many sources, terms and covariates."""
    rng = np.random.default_rng(0)
    names, first = (
        [f"Station {k}" for k in range(sources)],
        next(iter(document["estimates"]["mhdc"]["sources"])),
    )

    def estimate(behind):
        coef, se = 1e4 * rng.normal(size=terms), 1e4 * rng.uniform(0.2, 1, terms)
        numbers = {
            "coef": coef,
            "se": se,
            "lower": coef - 2 * se,
            "upper": coef + 2 * se,
            "vcov": np.diag(se**2),
        }
        return {key: value.tolist() for key, value in numbers.items()} | {
            "df": [60] * terms,
            "sources": behind,
        }

    singles = {f"hdc:{name}": estimate([name]) for name in names}
    means = {
        when: {name: (spread * rng.normal(size=covariates)).tolist() for name in singles}
        for when, spread in (("before", 0.3), ("after", 0.05))
    }
    return document | {
        "headline": "lc-hdc",
        "terms": [f"term {j}" for j in range(terms)],
        "estimates": {"lc-hdc": estimate(names), **singles, "naive": estimate(names)},
        "transport": estimate(names),
        "transport_model": site_model(document["target"], names, terms),
        "with_labels": {str(rows): [1e4 / rows] * terms for rows in (10, 25, 100)},
        "sites": dict.fromkeys([document["target"], *names], document["sites"][first]),
        "fits": dict.fromkeys(singles, document["fits"][f"hdc:{first}"]),
        "balance": means
        | {
            "covariates": [f"covariate {j}" for j in range(covariates)],
            "target_mean": [0.0] * covariates,
            "target_sd": [1.0] * covariates,
        },
    }


def site_model(target, names, terms):
    """A made-up `transport_model`, for sites on both sides of the date line."""
    rng = np.random.default_rng(1)
    weights = rng.normal(1, 0.8, (len(names), terms))
    sources = {
        name: {
            "estimate": rng.normal(size=terms).tolist(),
            "se": rng.uniform(0.2, 1, terms).tolist(),
            "weight": weight.tolist(),
            "without": rng.normal(size=terms).tolist(),
            "covariate_distance": rng.uniform(),
            "kilometres": rng.uniform(10, 300),
            "from_hdc": False,
        }
        for name, weight in zip(names, weights / weights.sum(axis=0), strict=True)
    }
    return {
        "anchor": "lc-hdc",
        "tau": [0.5] * terms,
        "disagreement": [0.5] * terms,
        "explanations": {"covariates": 0.25, "position": 0.9},
        "sources": sources,
        "labelled": None,
        "positions": {
            name: [rng.uniform(-19, -16), rng.uniform(358, 362) % 360 - 180] for name in (target, *names)
        },
    }


def drawn_files(document):
    return files.drawn_files(from_plain(document))


def text_of(document, section=None):
    page = drawn_files(document)["report.html"].partition("<body>")[2]
    if section is not None:
        page = page.partition(f'<section id="{section}">')[2].partition("</section>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
