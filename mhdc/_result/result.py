"""The object that `fit` returns."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from mhdc._result.document import read_estimate
from mhdc._result.estimate import Estimate
from mhdc._result.summary import Summary, summarise
from mhdc_core.errors import InputError
from mhdc_core.findings import Agreement, Driver


class _UnknownMethodError(InputError, KeyError):
    __str__ = InputError.__str__


class Result(Estimate):
    """Every method's estimate. `coef()` and the like give the headline's; `result["lc-hdc"]` another's."""

    def __init__(self, _document: dict[str, Any]) -> None:
        self._document = _document
        headline = _document["headline"]
        super().__init__(headline, tuple(_document["terms"]), read_estimate(_document["estimates"][headline]))

    @property
    def headline(self) -> str:
        return self._method

    @property
    def test(self) -> Agreement | None:
        """The test that the sources agree, or None with one source."""
        entry = self._document["test"]
        if entry is None:
            return None
        return Agreement(**entry | {"drivers": tuple(Driver(**driver) for driver in entry["drivers"])})

    @property
    def transport(self) -> Estimate | None:
        """The headline with intervals that allow for sites differing. It needs three sources."""
        entry = self._document["transport"]
        return None if entry is None else Estimate("transport", self._terms, read_estimate(entry))

    @property
    def excluded(self) -> dict[str, str]:
        """The sources that some method left out, with the reason."""
        return dict(self._document["excluded"])

    @property
    def warnings(self) -> list[str]:
        return list(self._document["warnings"])

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._document["estimates"]))

    def __getitem__(self, method: str) -> Estimate:
        estimates = self._document["estimates"]
        if method not in estimates:
            reason = self._document["excluded"].get(str(method).removeprefix("hdc:"), "")
            raise _UnknownMethodError(
                f"This result has no {method!r}. {reason} It has {', '.join(estimates)}.".replace("  ", " ")
            )
        return Estimate(method, self._terms, read_estimate(estimates[method]))

    def summary(self) -> str:
        """The coefficients, the sites, the test and the warnings, as text."""
        return Summary(summarise(self._document, with_warnings=True))

    def to_dict(self) -> dict[str, Any]:
        """The whole result as plain data, ready for JSON."""
        return deepcopy(self._document)
