"""A small design that tests alter."""

import tomllib

from mhdc._simulate.design_file import read_designs

TOML = """
formula = "y ~ x1"
methods = ["mhdc", "lc-hdc"]
covariates = { columns = "all" }
variables = { x = { count = 3, correlation = 0.5 } }
response = { mean = "1 + x1 + x2" }
target = { rows = 80 }
sources = { A = { rows = 80, shift = { x2 = 0.3 } }, B = { rows = 80 } }
"""


def design(**changes):
    return read_designs("small", tomllib.loads(TOML) | changes)[0]


def columns(table):
    cells = table.read(table.headers())
    return {name: cells.numbers(name) for name in table.headers()}
