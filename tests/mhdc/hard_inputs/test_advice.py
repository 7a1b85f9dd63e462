"""Each message that suggests a key or a formula: provoke it, do as it says, and get a fit."""

import re
import tomllib
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import mhdc
from mhdc._simulate.design_file import read_designs
from mhdc._simulate.draw import run_draw
from tests.mhdc.simulate import designs

ROWS = 120
HOURS = pd.date_range("2014-03-01", periods=ROWS, freq="h")
TIME = {"time": {"column": "t"}}
TABLE = {"rows": 200, "means": {"x": 10}}
SITES = pd.DataFrame({"site": ["t", "a", "b"], "latitude": [40, 41, 42], "longitude": [116, 117, 115]})


class Case(NamedTuple):
    """`keys` and `data` provoke a message that matches `said`. Each of `ways` must then fit without it.

    A way is keys, or TOML in which \\1 stands for what the message gave. A key of None is taken out.
    `data` changes a site's frame, or writes its file.
    """

    said: str
    keys: dict
    ways: list
    data: object = None


def put(column, value, rows=slice(0, 3), sites="tab"):
    def change(frame, site):
        if site in sites:
            frame[column] = frame[column].astype(object) if column in frame else None
            frame.loc[rows, column] = value
        return frame

    return change


def add(**columns):
    return lambda frame, _: frame.assign(**columns)


def f(formula, **keys):
    return {"formula": formula, **keys}


def words(frame):
    return np.where(frame["z"] + frame["x"] > 15, "Checked", "Unchecked")


def local(start):
    return add(t=pd.date_range(start, periods=ROWS, freq="h", tz="Europe/Zurich").tz_localize(None))


def written(**options):
    return lambda frame, _: frame.to_csv(index=False, **options)


FORMULAS = [
    Case(r"as in (y ~ x), or (y ~ 1)", f("y"), [r'formula = "\1"', r'formula = "\2"']),
    Case(r"For a mean, write (y ~ 1)", f("y ~ 0"), [r'formula = "\1"']),
    Case(r"For a power, write (I\(.*\))\.", f("y ~ x^2"), [r'formula = "y ~ \1"']),
    Case(r"To compute it, write (I\(.*\))\.", f("y ~ x / z"), [r'formula = "y ~ \1"']),
    Case(r"arithmetic inside I\(\)", f("y ~ 2 * x"), [f("y ~ I(2 * x)")]),
    Case(r"arithmetic inside I\(\)", {"covariates": ["x/z"]}, [{"covariates": ["I(x/z)"]}]),
    Case("`backticks`", f("y ~ air temp"), [f("y ~ `air temp`")], add(**{"air temp": lambda d: d.x})),
    Case("`backticks`", f('y ~ "x"'), [f("y ~ `x`")]),
    Case("`backticks`", f("14 ~ x"), [f("`14` ~ x")], add(**{"14": lambda d: d.y})),
    Case("`backticks`", f("y ~ log(u)"), [f("y ~ `log(u)`")], add(**{"log(u)": lambda d: d.x})),
    Case(r"write lag\(x, k\)", f("y ~ lag(x, 1.5)", **TIME), [f("y ~ lag(x, 1)")]),
    Case("takes no argument", f("y ~ hour(t)", **TIME), [f("y ~ hour()")]),
    Case("Add it as a term of its own", f("y ~ x:offset(z)"), [f("y ~ x + offset(z)")]),
    Case("Use its variable here", {"covariates": ["ns(z, 3)"]}, [{"covariates": ["z"]}]),
    Case("Compare the column with a level", f("y ~ I(2 * C(g))"), [f("y ~ I(2 * (g == 'u'))")]),
    Case(r'level, as (".*")\.', f("y ~ I(2 * cut(x, 10))"), [r"formula = 'y ~ I(cut(x, 10) == \1)'"]),
    Case(r'write (I\(y == ")level', f("C(y) ~ x"), [r"""formula = '\1Checked") ~ x'"""], add(y=words)),
    Case("list the rest under", f("y ~ ."), [f("y ~ x", covariates=["z"])]),
    Case("Take it out of the terms", {"where": ["y > 0"]}, [{"where": None}]),
    Case("Use the column itself", {"where": ["scale(x) > 0"]}, [{"where": ["x > 10"]}]),
    Case("Compare it with a value", {"where": ["x"]}, [{"where": ["x > 9"]}]),
    Case(r"needs a \[time\] table", f("y ~ lag(x, 1)"), [TIME]),
    Case(r"needs a \[time\] table", f("y ~ hour()"), [TIME]),
    Case("only one level.*Take it out", f("y ~ x + g"), [f("y ~ x")], add(g="u")),
    Case("is constant.*Take it out", f("y ~ x + z"), [f("y ~ x")], add(z=1)),
    Case("Take one of them out", f("y ~ x + I(2 * x)"), [f("y ~ x")]),
    Case(
        "such as (y ~ 1),",
        {"treatment": "g"},
        [r'formula = "\1"' + '\ncovariates = ["x"]', f("y ~ 1", by=["k"])],
    ),
    Case(
        r"an arm, list it under \[missing\] codes",
        f("y ~ 1", treatment="g", where=["g != 'w'"]),
        [{"where": None, "missing": {"codes": {"g": ["w"]}}}],
    ),
    Case("put a dose in the formula", f("y ~ 1", treatment="x"), [f("y ~ x", treatment=None)]),
]
KEYS = [
    Case(r"as in (quantile = 0.5)", {"family": "quantile"}, [r"\1"]),
    Case(r'only with (family = "quantile")', {"quantile": 0.5}, [r"\1", {"quantile": None}]),
    Case(r"write (format = 1)", {"format": "%d/%m/%Y"}, [r"\1"]),
    Case(r"under \[design\] cluster", {"variance": "cluster"}, [{"design": {"cluster": "c"}}]),
    Case(r"columns under \[time\]", {"variance": "block"}, [{"time": {"column": "t", "block": "4h"}}]),
    Case(
        r"shorten \[time\] block",
        {"variance": "block", "time": {"column": "t", "block": "3d"}},
        [{"time": {"column": "t", "block": "4h"}}, {"variance": "robust"}],
    ),
    Case("Use finer clusters", {"design": {"cluster": "k"}}, [{"design": {"cluster": "c"}}]),
    Case("use the robust variance", {"design": {"cluster": "k"}}, [{"variance": "robust"}]),
    Case(r"has no \[time\]. Add one", {"each": {"time": {"stamp": "end"}}}, [TIME]),
    Case(r"own \[time\]", {**TIME, "each": {"time": {"block": "4h"}}}, [{"each": None, **TIME}]),
    Case(
        "List them by name",
        {"covariates": "all"},
        [{"covariates": ["x"]}],
        lambda d, _: d[["y"]].assign(x=d.x.index),
    ),
    Case(r"add (labelled = true) under", {}, [r"target.\1"], put("y", None, slice(60, None), "t")),
    Case(
        r"take labelled = true out",
        {"target": {"labelled": True}},
        [{"target": None}],
        put("y", None, slice(None), "t"),
    ),
    Case(
        r"as in (file) = \"sites.csv\"",
        {"sites": {"attributes": ["latitude"]}},
        [{"sites": {"file": SITES, "attributes": ["latitude"]}}],
    ),
    Case(r"Add (position = \[.*?\])", {"sites": {"file": SITES}}, [r"sites.\1"]),
    Case(
        r"Write (position = .*\])",
        {"sites": {"file": SITES, "position": ["longitude", "latitude"]}},
        [r"sites.\1"],
    ),
]
VALUES = [
    Case(
        r'write (I\(y == ")level"\) .* under \[levels\], with that one last',
        {"family": "logistic"},
        [r"""formula = '\1Checked") ~ x'""", {"levels": {"y": ["Unchecked", "Checked"]}}],
        add(y=words),
    ),
    Case(r"list them under \[missing\] codes", {}, [{"missing": {"codes": ["<2"]}}], put("y", "<2")),
    Case(
        r"write (C\(k\))",
        f("y ~ k"),
        [r'formula = "y ~ \1"', {"missing": {"codes": ["9b"]}}],
        put("k", "9b", slice(0, 30)),
    ),
    Case(r'as in (g == ")level', {"where": ["g > 0"]}, [r"""where = ['\1u"']"""]),
    Case(r'as in (g == ")level', f("y ~ log(g)"), [r"""formula = 'y ~ I(\1u")'"""]),
    Case(r"inside it, .* as in (where = .*\])", f("y ~ log(x)"), [r"\1", f("y ~ log(x + 1)")], put("x", 0)),
    Case(r"as in (where = .*\])", f("y ~ log(lag(x, 1))", **TIME), [r"\1"], put("x", 0)),
    Case(r"as in (where = .*\])", f("y ~ lag(sqrt(x), 2)", **TIME), [r"\1"], put("x", -1)),
    Case(r"Add a constant inside it\.", f("log(y) ~ x"), [f("log(y + 1) ~ x")], put("y", 0)),
    Case("x is infinite.*with where", {}, [{"where": ["x < 100"]}], put("x", np.inf)),
    Case("undefined.*with where", f("y ~ I(1 / x)"), [{"where": ["x != 0"]}], put("x", 0)),
    Case(r"Change its unit.*\[missing\] codes", {}, [{"missing": {"codes": [1e200]}}], put("y", 1e200, [0])),
    Case(r"such as (I\(y > 0\))", {"family": "logistic"}, [r'formula = "\1 ~ x"'], add(y=lambda d: d.y - 20)),
    Case(
        "declare it so",
        {"family": "poisson"},
        [{"missing": {"codes": [-1]}}, {"family": "linear"}],
        put("y", -1),
    ),
    Case("negative.*with where", {"design": {"weights": "z"}}, [{"where": ["z >= 0"]}], put("z", -1)),
    Case("another column under", {"design": {"weights": "n"}}, [{"design": {"weights": "z"}}], add(n=0)),
    Case("another column under", {"design": {"counts": "n"}}, [{"design": {"counts": "k"}}], add(n=0)),
    Case("is missing.*with where", {"design": {"counts": "k"}}, [{"where": ["k >= 0"]}], put("k", None)),
    Case(r"under \[design\] weights", {"design": {"counts": "z"}}, [{"design": {"weights": "z"}}]),
    Case(
        r"sin\(\) and cos.* Write (.*\))\.",
        f("y ~ sin(wd)"),
        [r'formula = "y ~ \1"'],
        add(wd=np.arange(ROWS) * 3),
    ),
    Case(r"add (keep = true) under", {"covariates": ["z"]}, [r"missing.\1"], put("z", None, slice(0, 30))),
    Case(
        r"under \[missing\] as_level",
        f("y ~ g"),
        [{"missing": {"as_level": ["g"]}}],
        put("g", None, slice(0, 30)),
    ),
    Case(r"list them under \[levels\]", f("y ~ k", missing={"as_level": ["k"]}), [{"levels": {"k": [1, 2]}}]),
    Case(
        r"\[levels\] does not list.*Add it there",
        f("y ~ g", levels={"g": ["u", "v"]}),
        [{"levels": {"g": ["u", "v", "w"]}}, {"missing": {"codes": ["w"]}}, {"where": ["g != 'w'"]}],
    ),
    Case(
        r"once under \[levels\]",
        f("y ~ g"),
        [{"levels": {"g": ["u", "v", "w"]}}],
        put("g", "U", slice(0, 30)),
    ),
    Case(
        r"once under \[levels\]",
        {"by": ["g"]},
        [{"levels": {"g": ["u", "v", "w"]}}],
        put("g", "U", slice(0, 30)),
    ),
    Case(
        r"out of \[covariates\]",
        {"covariates": ["g"]},
        [{"covariates": None}],
        put("g", "o", slice(0, 80), "a"),
    ),
    Case(
        r"column out of \[covariates\]",
        {"covariates": ["z"], "missing": {"keep": True}},
        [{"covariates": None}],
        put("z", None, slice(2, None), "t"),
    ),
]
TIMES = [
    Case(
        r'as in (format = ".*?") or (".*?")',
        TIME,
        [r"time.\1", r"time.format = \2"],
        add(t=HOURS.strftime("%d/%m/%Y %H:%M")),
    ),
    Case(r'as in (".*?"), with', {"time": {"column": "t", "format": "%d"}}, [r"time.format = \1"]),
    Case(r'Set \[time\] (format = "excel")', TIME, [r"time.\1"], add(t=43831 + np.arange(ROWS))),
    Case(r"Name it alone under \[time\] column", {"time": {"columns": ["t", "k"]}}, [TIME]),
    Case(
        "in the order year, month, day",
        {"time": {"columns": ["d", "m", "a", "h"]}},
        [{"time": {"columns": ["a", "m", "d", "h"]}}],
        add(a=HOURS.year, m=HOURS.month, d=HOURS.day, h=HOURS.hour),
    ),
    Case(r'as in (zone = "Europe/Zurich")', TIME, [r"time.\1"], local("2014-10-24")),
    Case(
        r'as in (zone = "\+01:00")',
        {"time": {"column": "t", "zone": "Europe/Zurich"}},
        [r"time.\1"],
        add(t=HOURS + pd.Timedelta(days=27)),
    ),
    Case(
        "name finer columns",
        {"time": {"column": "d"}},
        [{"time": {"columns": ["d", "h"]}}],
        add(d=HOURS.date, h=HOURS.hour),
    ),
    Case(
        r"Change \[time\] from and to",
        {"time": {"column": "t", "to": "2013-01-01"}},
        ["time.to = 2014-03-05"],
    ),
    Case(
        "Swap them",
        {"time": {"column": "t", "from": "2014-03-05", "to": "2014-03-01"}},
        ["time.from = 2014-03-01\ntime.to = 2014-03-05"],
    ),
    Case(
        r"Name it under \[time\], or leave it out",
        {"covariates": ["t"], "frames": True},
        [{"covariates": None, **TIME}],
    ),
]
FILES = [
    Case(r"site's own under \[columns\]", f("O3 ~ x"), [{"columns": {"O3": "y"}}]),
    Case(r"Correct \[columns\]", {"columns": {"x": "temp"}}, [{"columns": {"x": "z"}}]),
    Case(r"which is which under \[columns\]", f("y ~ x + X"), [{"columns": {"X": "z"}}]),
    Case(r"as in (columns = .*})", {}, [r"\1"], written(header=["x", "x", "g", "k", "c", "t", "y"])),
    Case(r"as in (columns = .*})", {}, [r"\1"], written(header=["x [m]", "x [ft]", "g", "k", "c", "t", "y"])),
    Case(
        r"as in (`14`)",
        f("O3 ~ 1"),
        [r'formula = "\1 ~ 1"'],
        lambda d, _: pd.DataFrame({"item": "O3", **{hour: d.y + hour for hour in range(24)}}),
    ),
    Case(
        r"set \[read\] skip",
        f("`2` ~ 1"),
        [{"read": {"skip": 0}}],
        lambda d, _: d[["x", "y"]].to_csv(index=False, header=["1", "2"]),
    ),
    Case(r"Lower \[read\] skip", {"read": {"skip": 500}}, [{"read": {"skip": 0}}]),
    Case(r'such as (";")', {"read": {"separator": "ab"}}, [r"read.separator = \1"], written(sep=";")),
    Case(r'such as ("utf-8")', {"read": {"encoding": "nil"}}, [r"read.encoding = \1"]),
    Case(
        r'decimal to ("\.") or (",")',
        {},
        [r"read.decimal = \1", r"read.decimal = \2"],
        lambda d, _: d.to_csv(index=False, sep=";", float_format="%.3f"),
    ),
]
PUBLISHED = [
    Case(r"as in means = ", {"table_of": {"rows": 200}}, [{"table_of": TABLE}]),
    Case(
        r"SD under \[target\] sds",
        {"table_of": TABLE, "covariates": {"squares": True}},
        [{"covariates": None, "table_of": TABLE | {"sds": {"x": 2}}}],
    ),
    Case("Take it out", {"table_of": TABLE, "missing": {"keep": True}}, [{"missing": None}]),
    Case(r"as in (block = )\"7d", {"table_of": TABLE, **TIME}, [r'time.\1"4h"']),
    Case(
        r"Add \[target\] rows",
        {"table_of": {"means": {"x": 10}}, "population": "finite"},
        [{"table_of": TABLE}],
    ),
    Case(
        r"such as (I\(x\^2\)), or (pmax\(x - )65",
        f("y ~ ns(x, 3)", table_of=TABLE | {"sds": {"x": 2}}),
        [r'formula = "y ~ x + \1"', r'formula = "y ~ x + \g<2>10, 0)"'],
    ),
    Case(
        "needs a mean and an SD", f("y ~ scale(x)", table_of=TABLE), [{"table_of": TABLE | {"sds": {"x": 2}}}]
    ),
    Case(
        r"every level's share.* under \[levels\]",
        f("y ~ C(g)", table_of=TABLE),
        [
            {"levels": {"g": ["u", "v", "w"]}},
            {"table_of": {"rows": 200, "means": {"g[u]": 0.3, "g[v]": 0.3, "g[w]": 0.4}}},
        ],
    ),
    Case(
        "Add its mean",
        {"table_of": TABLE | {"sds": {"z": 1}}},
        [{"table_of": {"means": {"x": 10, "z": 5}, "sds": {"z": 1}}}],
    ),
    Case(
        "Add one, or take it out",
        {"table_of": TABLE, "covariates": ["z"]},
        [{"covariates": None}, {"table_of": {"means": {"x": 10, "z": 5}}}],
    ),
]


def outcome(keys, data, folder):
    """The error or the warnings, and whether there was a fit."""
    keys = {key: value for key, value in keys.items() if value is not None}
    as_frames, each, sites = keys.pop("frames", False), keys.pop("each", {}), {}
    for seed, site in enumerate("tab"):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"x": rng.normal(10, 2, ROWS), "z": rng.normal(5, 1, ROWS)}).round(2)
        frame = frame.assign(g=list("uvw") * 40, k=[1, 2] * 60, c=np.arange(ROWS) // 4, t=HOURS)
        frame["y"] = (2 * frame["x"] + rng.normal(0, 3, ROWS)).round(2)
        frame = data(frame, site) if data else frame
        (path := folder / f"{site}.csv").write_text(
            frame if isinstance(frame, str) else frame.to_csv(index=False)
        )
        sites[site] = {"file": frame if as_frames else str(path)}
    target = keys.pop("table_of", None) or {**sites["t"], "name": "t", **keys.pop("target", {})}
    sources = {site: sites[site] | each for site in "ab"}
    try:
        result = mhdc.fit(keys.pop("formula"), target=target, sources=sources, jobs=1, **keys)
    except mhdc.Error as error:
        return str(error), False
    return " ".join(result.to_dict()["warnings"]), True


def merged(keys, new):
    return keys | {k: keys.get(k, {}) | v if isinstance(v, dict) else v for k, v in new.items()}


@pytest.mark.parametrize(
    "case", [*FORMULAS, *KEYS, *VALUES, *TIMES, *FILES, *PUBLISHED], ids=lambda c: c.said
)
def test_following_the_advice_gives_a_fit(tmp_path, case):
    keys = f("y ~ x", methods=None if "table_of" in case.keys else "lc-hdc") | case.keys
    message, _ = outcome(keys, case.data, tmp_path)
    said = re.search(case.said, message)
    assert said, message
    for way in case.ways:
        followed = merged(keys, tomllib.loads(said.expand(way))) if isinstance(way, str) else keys | way
        then, fitted = outcome(followed, case.data, tmp_path)
        assert fitted and not re.search(case.said, then), (way, then)


@pytest.mark.parametrize(("formula", "value"), [("y ~ x", np.inf), ("log(y) ~ x", 0), ("I(1 / y) ~ x", 0)])
def test_where_is_never_offered_for_the_response(tmp_path, formula, value):
    message, fitted = outcome(f(formula), put("y", value), tmp_path)
    assert not fitted and "where" not in message


LONG = 'formula = "y ~ x"\nmethods = ["lc-hdc"]\n'
TRIAL = 'table = { file = "trial.csv", site = "country" }\n'
# A study's text, what is said of it, and the text that follows the advice.
STUDY_FILES = [
    (TRIAL + 'target.name = "a"', r'as in (formula = ".*")', "\\1\n" + TRIAL + 'target.name = "a"'),
    (
        LONG + 'target.name = "a"\n[table]',
        r'as in (file = ".*?") and (.*")',
        LONG + 'target.name = "a"\n[table]\n\\1\n\\2',
    ),
    (LONG + TRIAL + "targets = 1", r"as in (targets = .*\])", LONG + TRIAL.replace(" }", r", \1 }")),
    (LONG + TRIAL, r"Add a \[target\] table", LONG + TRIAL + 'target.name = "a"'),
    (
        LONG + TRIAL + 'target.name = "a"\n[targets.b]',
        r"Move it to \[targets",
        LONG + TRIAL + "[targets.a]\n[targets.b]",
    ),
]


@pytest.mark.parametrize(("text", "said", "followed"), STUDY_FILES, ids=[each[1] for each in STUDY_FILES])
def test_advice_on_a_study_file(tmp_path, text, said, followed):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["x", "y"])
    frame.assign(country=list("abcd") * 100).to_csv(tmp_path / "trial.csv", index=False)
    (path := tmp_path / "study.toml").write_text(text)
    with pytest.raises(mhdc.InputError, match=said) as caught:
        mhdc.Study.load(path)
    path.write_text(re.search(said, str(caught.value)).expand(followed))
    assert "Intercept" in str(mhdc.fit(mhdc.Study.load(path), jobs=1).summary())


@pytest.mark.parametrize(
    ("keys", "said", "way"),
    [
        ({"response": {}}, r'as in (mean = ".*")', r"response.\1"),
        ({"target": {}}, r"as in (rows = \d+)", r"target.\1"),
        ({"clusters": {}}, r"as in (size = \d+)", r"clusters.\1"),
        ({"response": {"mean": "lag(x1)"}}, r"Add an (\[hours\])", r"\1"),
        (
            {"variables": {"x": {"count": 3, "share": 0.5}}},
            r'needs (kind = ".*?")',
            r"variables.x = { count = 3, share = 0.5, \1 }",
        ),
    ],
)
def test_advice_on_a_simulated_design(keys, said, way):
    keys = tomllib.loads(designs.TOML) | {"methods": ["lc-hdc"]} | keys
    with pytest.raises(mhdc.InputError, match=said) as caught:
        read_designs("small", keys)
    followed = merged(keys, tomllib.loads(re.search(said, str(caught.value)).expand(way)))
    assert "lc-hdc" in run_draw((read_designs("small", followed)[0], 0)).estimates
