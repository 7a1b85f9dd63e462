"""Cells of a workbook that fastexcel would fail on or misread, rewritten before it sees them."""

import io
import re
import zipfile

# The number that stands in for a formula which was never calculated. As a number, it keeps the layout.
UNCALCULATED = -987_654_321.015625

_TAG = rb"(?:\w+:)?"
_ERROR = re.compile(
    rb'( t="e"[^<>]*>(?:\s*<%bf\b[^<>]*>(?:[^<]*</%bf>)?)?\s*<%bv>)' % (_TAG, _TAG, _TAG)
    + rb"(?!#(?:N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)<)[^<]*"
)
_FORMULA = re.compile(
    rb"<(?P<c>%bc)\b(?P<facts>[^<>]*)(?<!/)>\s*<%bf\b[^<>]*>(?:[^<]*</%bf>)?\s*" % (_TAG, _TAG, _TAG)
    + rb"(?:<%bv\b[^<>]*>(?:(?P<value>[^<]*)</%bv>)?\s*)?</(?P=c)>" % (_TAG, _TAG)
)
_ADDRESS = re.compile(rb' r="([A-Z]+)\d+"')
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def repaired(data: bytes) -> bytes:
    """With #N/A for the newer errors, such as #SPILL!, and `UNCALCULATED` for formulas with no result."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        book = next(name for name in names if name.casefold() == "xl/workbook.xml")
        recalculate, changed = bool(_RECALCULATE.search(archive.read(book))), {}
        for name in (name for name in names if "worksheets/" in name.casefold()):
            sheet = new = archive.read(name)
            if b' t="e"' in sheet:
                new = _ERROR.sub(rb"\1#N/A", new)
            if b"</f>" in sheet or b":f>" in sheet:
                new = _marked(new, recalculate)
            if new != sheet:
                changed[name] = new
        if not changed:
            return data
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
            for name in dict.fromkeys(names):
                copy.writestr(name, changed.pop(name) if name in changed else archive.read(name))
    return buffer.getvalue()


def _marked(sheet: bytes, recalculate: bool) -> bytes:
    """Programs that cannot calculate store no result, or store 0 and ask the spreadsheet to `recalculate`.

    The zeros are trusted in a column where some other formula has a result.
    """

    def column_of(cell: re.Match[bytes]) -> bytes | None:
        return found[1] if (found := _ADDRESS.search(cell["facts"])) else None

    def is_blank(cell: re.Match[bytes]) -> bool:
        return cell["value"] in (None, b"", b"0", b"0.0")

    calculated = {column_of(cell) for cell in _FORMULA.finditer(sheet) if recalculate and not is_blank(cell)}

    def rewritten(cell: re.Match[bytes]) -> bytes:
        absent = not cell["value"] and b' t="str"' not in cell["facts"]
        if not absent and not (recalculate and is_blank(cell) and column_of(cell) not in calculated):
            return cell[0]
        address, c = _ADDRESS.search(cell["facts"]), cell["c"]
        v = c[:-1] + b"v"
        return b"<%b%b><%b>%r</%b></%b>" % (c, address[0] if address else b"", v, UNCALCULATED, v, c)

    return _FORMULA.sub(rewritten, sheet)
