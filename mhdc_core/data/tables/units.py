"""Units of measurement, as headers and rows of units spell them."""

import re
import unicodedata

_SIMPLE = (
    r"[numcdhkMG]?(?:g|m|l|s|pa|w|wh|j|v|a|hz|mol|bar|sv|bq)|pp[mbt]v?|%|‰|%rh|°|°?[cfk]|deg(?:rees?)?|rad"
    r"|mmhg|inhg|atm|mb|psi|in|ft|mi|mph|kph|knots?|kts?|lbs?|oz|t|ha|db|lux|lx|ntu|iu|u|bpm|rpm|volts?"
    r"|h|hrs?|hours?|min|minutes?|sec|seconds?|d|days?|weeks?|months?|y|yrs?|years?|eur|usd|chf|gbp|[€$£]"
    r"|percent|pct|counts?|units?|utc|gmt|ce[s]?t|mez|ts|rn"
)
_KNOWN = re.compile(rf"(?i)(?:{_SIMPLE}|[1#](?=/))-?\d?(?:[/.*·](?:{_SIMPLE})-?\d?)*")
_BRACKETED = re.compile(r"(.*?\S)(\s*)(?:\[([^\[\]]*)\]|\(([^()]*)\))", re.DOTALL)
_TRAILING = re.compile(r"(.*?\S)(?:\s*,\s*|\s+in\s+|\s+/\s+|\s+(?=\S*[/%°]))(\S+)", re.DOTALL)
_FUNCTIONS = {"log", "exp", "sqrt", "abs", "sin", "cos", "lag", "scale", "I", "C"}
_LONGEST = 200
# Case tells milli from mega, so only these spellings are brought together.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "°C": "c °c degc deg.c degreec degreesc celsius oc",
        "°F": "f °f degf deg.f degreef degreesf fahrenheit",
        "°": "deg degree degrees",
        "%": "percent pct %rh",
        "hPa": "hpa mbar",
        "years": "y yr yrs year years",
        "W/m2": "w/m2",
        "ug/m3": "ug/m3 mcg/m3",
        "ppb": "ppb ppbv",
        "ppm": "ppm ppmv",
    }.items()
    for spelling in spellings.split()
}


def normalised(unit: str) -> str:
    """One spelling for each unit: `µg m⁻³` is `ug/m3`. It is empty for a mark that means no unit."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1]
    text = text.translate({0x3BC: "u", 0x2212: "-", ord("^"): None}).replace("**", "")
    text = re.sub(r"[ .·*]([A-Za-z]+)-(\d)", lambda m: f"/{m[1]}{m[2].replace('1', '')}", text)
    text = re.sub(r"(?<=/[mdu])l\b|(?<=/)l\b", "L", "".join(text.split()))
    return "" if text in ("-", "–", "1") else _SPELLINGS.get(text.casefold(), text)


def is_unit(text: str) -> bool:
    return len(text) < _LONGEST and bool(_KNOWN.fullmatch(normalised(text)))


def split_unit(header: str) -> tuple[str, str]:
    """A header's name and its unit, which is empty if it has none."""
    if len(header) > _LONGEST or header.isidentifier():
        return header, ""
    if match := _BRACKETED.fullmatch(header):
        name, gap, square, round_ = match.groups()
        if square is not None and not square.strip().isdigit():
            return name, normalised(square)
        if round_ and not round_.isdigit() and (gap or (is_unit(round_) and name not in _FUNCTIONS)):
            return name, normalised(round_)
    elif (match := _TRAILING.fullmatch(header)) and is_unit(match[2]):
        return match[1], normalised(match[2])
    return header, ""
