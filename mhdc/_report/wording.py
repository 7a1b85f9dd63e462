"""Numbers and names, as a page writes them."""

from mhdc._report.charts import signed
from mhdc._result.document import FitDocument, Interval
from mhdc._text import number
from mhdc_core.methods.registry import METHODS


def describe_method(name: str) -> str:
    """A stored result may name a method that is not registered here."""
    return METHODS[name].description if name in METHODS else "a method that this installation lacks"


def amount(value: float, se: float = 0.0) -> str:
    return signed(number(value, se))


def change(value: float, se: float) -> str:
    return f"{'+' if value > 0 else ''}{amount(value, se)}"


def interval(estimate: Interval, term: int, se: float) -> str:
    return f"[{amount(estimate.lower[term], se)}, {amount(estimate.upper[term], se)}]"


def show_p(p_value: float) -> str:
    return "<\N{NO-BREAK SPACE}0.001" if p_value < 0.001 else f"{p_value:.3f}"


def target_of(document: FitDocument) -> str:
    return "the target" if document.target == "target" else document.target
