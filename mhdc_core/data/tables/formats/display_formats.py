"""Stata, SPSS and SAS store a time as a number. Only the format in which it is shown says that it is one."""

import re
from datetime import date

import numpy as np
import polars as pl

from mhdc_core.data.tables.formats.signatures import PORTABLE, SPSS, STATA
from mhdc_core.data.tables.formats.stored import DAY, moments, times_of_day

_SINCE_1960, _SINCE_1582 = (
    DAY * (start - date(1970, 1, 1)).days for start in (date(1960, 1, 1), date(1582, 10, 14))
)
_SPSS_MOMENTS = "[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR"
_SPSS_TIMES = "[DM]?TIME"
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|EURDFDT|(E|B|IS)8601D[TNZX]"
)
_SAS_DATES = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEKDAT[EX]|WORDDAT[EX]"
    r"|NLDATE\w*|EURDF(DD|DE|MY|WDX|WKX)|(E|B|IS)8601DA"
)
_SAS_TIMES = "TIME|TIMEAMPM|TOD|HHMM|NLTIME|(E|B|IS)8601TM"
_MONTHS = {"m": 1, "q": 3, "h": 6}
# The months that began after a leap second, which Stata's %tC counts.
_LEAPS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 "
    "1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 "
    "2017-01"
)


def as_shown(series: pl.Series, kind: str, display: str) -> pl.Series:
    """A numeric column as dates or times, if its `display` format is one of those."""
    if kind == STATA:
        found = re.match(r"%-?(?:t([cCdwmqh])|d)(.*)", display)
        return _stata(series.cast(pl.Float64), found[1] or "d", found[2]) if found else series
    name = display.upper().rstrip("0123456789.")
    if kind in (SPSS, PORTABLE):
        if re.fullmatch(_SPSS_MOMENTS, name):
            return moments(series + _SINCE_1582)
        return times_of_day(series) if re.fullmatch(_SPSS_TIMES, name) else series
    if re.fullmatch(_SAS_MOMENTS, name):
        return moments(series + _SINCE_1960, "UTC" if re.search("8601D[ZX]", name) else None)
    if re.fullmatch(_SAS_DATES, name):
        return moments(series.floor() * DAY + _SINCE_1960)
    return times_of_day(series) if re.fullmatch(_SAS_TIMES, name) else series


def _stata(counts: pl.Series, unit: str, details: str) -> pl.Series:
    """A week, a month, a quarter or a half-year is read as its first day."""
    if unit == "d":
        return moments(counts.floor() * DAY + _SINCE_1960)
    if unit in "cC":
        if details and counts.is_between(0, 1000 * DAY).all():
            return times_of_day(counts / 1000)
        seconds = counts / 1000 + _SINCE_1960
        if unit == "C":
            leaps = np.array(_LEAPS.split(), "datetime64[s]").astype(np.int64)
            seconds -= pl.Series(np.searchsorted(leaps + np.arange(len(leaps)), seconds.to_numpy()))
        return moments(seconds)
    whole = counts.floor().fill_null(0).clip(-1e9, 1e9).to_numpy().astype(np.int64)
    months, days = (12 * (whole // 52), 7 * (whole % 52)) if unit == "w" else (_MONTHS[unit] * whole, 0)
    starts = (np.datetime64("1960-01") + months.astype("timedelta64[M]")).astype("datetime64[s]")
    return moments(pl.Series(starts.astype(np.int64) + DAY * days).set(counts.is_null(), None))
