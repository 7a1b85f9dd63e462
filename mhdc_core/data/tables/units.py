"""Units of measurement, as headers and rows of units spell them."""

import re
import unicodedata

_SIMPLE = (
    r"[numcdhkMG]?(?:g|m|l|s|pa|w|wh|j|v|a|hz|mol|bar|sv|bq)|pp[mbt]v?|%|‰|%rh|°|°?[cfk]|deg(?:rees?)?|rad"
    r"|mmhg|inhg|atm|mb|psi|in|ft|mi|mph|kph|knots?|kts?|lbs?|oz|t|ha|db|lux|lx|ntu|iu|u|bpm|rpm|volts?"
    r"|h|hrs?|hours?|min|minutes?|sec|seconds?|d|days?|weeks?|months?|y|yrs?|years?|eur|usd|chf|gbp|[€$£]"
    r"|m?eq|miu|mu|ul|fl|pg|pmol|10e\d\d?|percent|pct|counts?|units?|utc|gmt|ce[s]?t|mez|ts|rn"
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
_WORDS = [
    (re.compile(word), symbol)
    for word, symbol in {
        "(?<=.)per(?!cent)": "/",
        "cubicmet(?:er|re)s?": "m3",
        "micro|mc(?=g)": "u",
        "milli(?!on)": "m",
        "nano": "n",
        "kilo": "k",
        "centi(?=m)": "c",
        "deci": "d",
        "gram(?:me)?s?": "g",
        "lit(?:er|re)s?": "l",
        "met(?:er|re)s?": "m",
        "moles?": "mol",
        "(?<=/)sec(?:ond)?$": "s",
        "(?<=/)h(?:ou)?r$": "h",
        "(?<=g)m-3": "/m3",
    }.items()
]
_EQUAL = {
    spelling: unit
    for unit, spellings in {
        **{
            unit: unit.casefold()
            for unit in ["mg/m3", "ng/m3", "mg/dL", "ug/dL", "g/dL", "g/L", "umol/L", "nmol/L", "mEq/L"]
        },
        **{unit: unit.casefold() for unit in ["mmol/L", "mmHg", "m/s", "km/h", "kg", "g", "cm", "m", "mm"]},
        "ppb": "parts/billion nmol/mol",
        "ppm": "parts/million umol/mol",
        "ug/L": "ug/l ng/ml",
        "mg/L": "mg/l ug/ml",
        "ng/L": "ng/l pg/ml",
        "U/L": "u/l iu/l units/l",
        "10e9/L": "10e9/l 10e3/ul k/ul 10e3/mm3 109/l 103/ul",
        "°C": "degreescelsius degreescentigrade cel",
        "°F": "degreesfahrenheit",
        "°": "degreescompass",
        "%": "percentrelativehumidity",
        "hPa": "mb mbars",
        "knots": "knots knot kt kts",
        "lb": "lb lbs pounds",
        "in": "in inch inches",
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


def canonical(unit: str) -> str:
    """As `normalised`, but also for units in words or capitals, and equal ones: `ng/mL` is `ug/L`.

    Sites of the first release compare what `normalised` gives, so that must stay as it is.
    """
    text = unit.strip()[:_LONGEST]
    # A vocabulary's address ends in the unit, and a method or conditions may follow it in brackets.
    text = text.rpartition("/")[2] if "://" in text else re.sub(r"(?<=\S) ?\([^()]*\)$", "", text)
    text = normalised(re.sub(r"x?10[*^E]{1,2}(?=\d)", "10e", re.sub(r"(?<=\w)\[(\w+)\]", r"\1", text)))
    words = text.casefold()
    for word, symbol in _WORDS:
        words = word.sub(symbol, words)
    return _SPELLINGS.get(words) or _EQUAL.get(words, text)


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
