"""The first release's transport interval, from a Python in which that release is installed.

Run as a script by that Python, this file answers each line of JSON with another.
"""

import json
import subprocess
import sys
from functools import cache


@cache
def _process(python: str) -> subprocess.Popen:
    return subprocess.Popen(
        [python, "-I", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def released(python: str, question, target: str) -> dict:
    sources = {site: frame.to_dict(as_series=False) for site, frame in question.frames(target).items()}
    keys = {"formula": question.formula, "family": question.family, "covariates": question.covariates}
    process = _process(python)
    print(json.dumps([sources.pop(target), sources, keys]), file=process.stdin, flush=True)
    return {"released transport": json.loads(process.stdout.readline())}


def _answer(target: dict, sources: dict, keys: dict) -> dict:
    import polars as pl

    import mhdc

    frames = {name: pl.DataFrame(columns) for name, columns in sources.items()}
    try:
        result = mhdc.fit(**keys, target=pl.DataFrame(target), sources=frames, methods=["mhdc"], jobs=1)
    except (mhdc.EstimationError, mhdc.InputError) as error:
        return {"failure": str(error)}
    if result.transport is None:
        return {"failure": "Fewer than three sources could each stand in for the target."}
    low, high = result.transport.confint().T.tolist()
    return {"coef": result.coef().tolist(), "low": low, "high": high}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(_answer(*json.loads(line))), flush=True)
