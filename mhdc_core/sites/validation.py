"""A site that answers someone else's estimator, and so trusts no request."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mhdc_core.errors import FederationError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.checker import Checker, MalformedError, require
from mhdc_core.protocol.profiles import check_coordinates
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.runtime import footprint, memory
from mhdc_core.sites.base import BaseSite
from mhdc_core.sites.disclosure import disclosure_refusal, profile_refusal


@contextmanager
def malformed_requests_reported(site: str) -> Iterator[None]:
    try:
        yield
    except MalformedError as fault:
        raise FederationError(
            f"{site} was sent a request that does not fit the study ({fault}), and did not answer it. "
            "Check that both ends have the same version of mhdc, and start the study afresh."
        ) from None


class ValidatingSite:
    """It gives no sums until it has described itself for a study, and none at all if it refused to."""

    def __init__(self, site: BaseSite) -> None:
        self.site, site.is_remote = site, True
        self._checker: Checker | None = None
        self._refusal: m.Refusal | None = None

    def answer(self, request: m.Request) -> m.Answer:
        with malformed_requests_reported(self.site.name):
            if isinstance(request, m.ListColumns):
                return self.site.answer(request)
            if isinstance(request, m.DescribeSource | m.DescribeTarget):
                return self._describe(request)
            return self._refusal or self._answer(request)

    def describe_again(self, request: m.DescribeSource) -> m.Answer:
        """In place of a first answer that has not been sent."""
        self._checker = None
        return self.answer(request)

    def _describe(self, request: m.DescribeSource | m.DescribeTarget) -> m.Answer:
        site = self.site
        require(self._checker is None and self._refusal is None, "a second study")
        if isinstance(request, m.DescribeSource):
            check_coordinates(request.plan, request.coordinates)
        answer = site.answer(request)
        if isinstance(answer, m.SourceProfile):
            terms, (count, columns) = len(site.rows.design.terms), site.rows.features.shape
            vectors = footprint.vectors_at_sources(1, terms)
            need = footprint.to_fit([count], columns, terms, vectors, site.plan.tuning.folds)
            memory.require(need, f"Besides its data, {site.name}")
        answer = profile_refusal(site, answer) or answer
        if isinstance(answer, m.Refusal):
            self._refusal = answer
            return answer
        rows, summary = site.rows, site.summary
        study = site.plan, rows.design, rows.cells, rows.equation, len(rows.coordinates.layout.centre)
        self._checker = Checker(*study, site.role is Role.TARGET, summary.usable, summary.crossable)
        return answer

    def _answer(self, request: m.Request) -> m.Answer:
        site, checker = self.site, self._checker
        declared: BaseRequest[Any] = request
        if checker is None:
            raise MalformedError(f"{type(request).__name__} before any study")
        require(site.role in declared.roles, f"{type(request).__name__} to a {type(site).__name__.lower()}")
        declared.check(checker)
        answer = disclosure_refusal(site, request) or site.answer(request)
        if not isinstance(answer, m.Refusal):
            declared.record(answer, checker)
        return answer
