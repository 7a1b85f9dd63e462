"""An error that leaves a site gives no line number, no count of rows and no cell."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from mhdc_core.data.tables import SiteFile
from mhdc_core.errors import InputError
from mhdc_core.protocol import messages as m
from mhdc_core.study.plan import Clock, Plan
from mhdc_site.site_data import FileSiteData
from tests.site_agent.stations import RunClient, Station, describe_source, draw

_BAD = np.isin(np.arange(400), np.arange(236, 273))
_DAILY = Clock(("day",))
# The plan, the column that is spoilt in 37 rows and its value there, and the words that must still be sent.
_FAULTS = {
    "logarithm": (Plan("log(y) ~ x"), "y", -3.0, "has no value"),
    "undefined": (Plan("I(x / y) ~ x"), "y", 0.0, "infinite or undefined"),
    "infinite": (Plan("y ~ x"), "x", np.inf, "x is infinite"),
    "not a condition": (Plan("y ~ x", where=("ten",)), "ten", 7, "neither true nor false"),
    "negative weight": (Plan("y ~ x", weights="ten"), "ten", -4, "is negative"),
    "code": (Plan("y ~ x"), "x", -999.0, "code for missing"),
    "text": (Plan("y ~ log(w)"), "w", "<7", "has text"),
    "logistic": (Plan("ten ~ x", family="logistic"), "ten", 7, "must be between"),
    "poisson": (Plan("n ~ x", family="poisson"), "n", -4, "zero or more"),
    "repeated time": (Plan("y ~ x", clock=_DAILY), "day", "2020-02-03", "comes again"),
    "invalid time": (Plan("y ~ x", clock=_DAILY), "day", "2020-02-37", "not a valid time"),
    "no target rows": (Plan("y ~ x", where=("w < 0",)), "w", np.nan, "fails where w < 0"),
}


def _station(folder, name, suffix, spoilt=None, value=None):
    columns = draw(0)
    columns |= {"y": np.exp(columns["y"] / 9), "w": np.exp(columns["w"]), "day": columns["day"].astype(str)}
    if spoilt:
        kept = columns[spoilt].astype(str) if isinstance(value, str) else columns[spoilt]
        columns[spoilt] = np.where(_BAD, value, kept)
    frame, file = pl.DataFrame(columns, nan_to_null=True), folder / f"{name}.{suffix}"
    (frame.write_csv if suffix == "csv" else frame.write_parquet)(file)
    return Station(name, file, folder / name)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("fault", _FAULTS)
def test_an_error_keeps_its_rows_at_the_site(tmp_path, fault, suffix):
    plan, column, value, words = _FAULTS[fault]
    station, as_target = _station(tmp_path, "Hill", suffix, column, value), fault == "no target rows"
    if as_target:
        request = m.DescribeTarget(plan)
    else:
        request = replace(
            describe_source(replace(plan, weights=None), _station(tmp_path, "Vale", suffix)), plan=plan
        )
    with pytest.raises(InputError, match=words) as local:
        FileSiteData("Hill", SiteFile(str(station.file))).open(as_target).answer(request)
    with pytest.raises(InputError, match=words) as sent:
        RunClient(station, as_target).answer(request)
    # The count, the other rows' count, the first bad row as a line or a row, its twin, and the cells.
    private = ("37", "363", "400", "238", "237", "35", "34", "999", "<7", "2020-02")
    assert any(fact in str(local.value) for fact in private)
    assert not any(fact in str(sent.value) for fact in private)
    assert station.log[0]["contents"] == [str(sent.value)]
