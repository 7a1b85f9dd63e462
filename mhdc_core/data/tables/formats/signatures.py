"""Which format a file's first bytes show, and which files beside it hold part of its data."""

import re
from pathlib import Path

from mhdc_core.data.tables.content import Content, slice_of

STATA, SPSS, PORTABLE, SAS, XPORT = "Stata", "SPSS", "SPSS portable", "SAS", "SAS transport"
R, SQLITE = "R data", "SQLite"

_HEAD = 512
_SIGNATURES = {
    # Before release 117: its number, the byte order, and the file's type.
    STATA: rb"<stata_dta><header>|[\x68-\x73][\x01\x02]\x01",
    SPSS: rb"\$FL[23]@\(#\)|\$FL[23].{60}(?:[\x02\x03]\0\0\0|\0\0\0[\x02\x03])",
    PORTABLE: rb".{40}ASCII SPSS PORT FILE|.{456,470}SPSSPORT",
    SAS: rb"\0{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
    XPORT: rb"HEADER RECORD\*{7}LIB(?:RARY|V8  ) HEADER RECORD",
    R: rb"RD[XAB][23]\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0"
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n(?:131840|197888)\r?\n",
    SQLITE: rb"SQLite format 3\0",
}


def format_of(content: Content) -> str | None:
    head = slice_of(content, 0, _HEAD)
    return next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)


def catalog_beside(path: Path) -> Path | None:
    """A SAS file's catalog of formats: the one of its name, or else `formats`, or else the only one."""
    catalogs = sorted(each for each in path.parent.glob("*.[sS][aA][sS]7[bB][cC][aA][tT]") if each.is_file())
    by_name = {each.stem.casefold(): each for each in catalogs}
    named = by_name.get(path.name.casefold().partition(".sas7bdat")[0]) or by_name.get("formats")
    return named or (catalogs[0] if len(catalogs) == 1 else None)


def log_beside(path: Path) -> Path | None:
    """A database's write-ahead log, if it may hold rows that the database's own file does not yet."""
    log = Path(f"{path.resolve()}-wal")
    return log if log.is_file() and log.stat().st_size else None


def with_companions(path: Path) -> list[Path]:
    """The file, and any beside it whose change would change what is read."""
    kind = format_of(path) if path.is_file() else None
    beside = catalog_beside(path) if kind == SAS else log_beside(path) if kind == SQLITE else None
    return [path, beside] if beside else [path]
