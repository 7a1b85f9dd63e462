"""Answers from other machines are checked against their requests before an estimator sees them."""

from collections.abc import Mapping, Sequence
from typing import Any

from mhdc_core.errors import FederationError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.checker import Checker, MalformedError
from mhdc_core.protocol.network import Network
from mhdc_core.protocol.released import with_cause
from mhdc_core.protocol.request import BaseRequest


class ValidatingNetwork:
    """The sizes that answers must have follow from the plan and the target's profile, which comes first."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.target, self.sources = network.target, network.sources
        self._checkers: dict[str, Checker] = {}

    def ask(self, requests: Mapping[str, Sequence[m.Request]]) -> dict[str, tuple[m.Answer, ...]]:
        answers = self._network.ask(requests)
        return {
            site: tuple(self._accept(site, *pair) for pair in zip(requests[site], answers[site], strict=True))
            for site in sorted(answers)
        }

    def _accept(self, site: str, request: m.Request, answer: m.Answer) -> m.Answer:
        try:
            # An answer of another kind is reported by whoever asked.
            if isinstance(answer, request.answer) and not isinstance(request, m.ListColumns):
                self._check(site, request, answer)
        except MalformedError as fault:
            raise FederationError(
                f"{site} sent a malformed answer: its {type(answer).__name__} does not fit the study "
                f"({fault}). Check that it runs the same version of mhdc, or leave it out of the study."
            ) from None
        study = self._checkers.get(self.target)
        return answer if study is None else with_cause(answer, study.design.response)

    def _check(self, site: str, request: BaseRequest[Any], answer: Any) -> None:
        if isinstance(request, m.DescribeTarget):
            self._checkers[site] = request.checker_for(answer)
        elif isinstance(request, m.DescribeSource):
            summary = answer.summary
            self._checkers[site] = self._checkers[self.target].for_source(summary.usable, summary.crossable)
        request.check_answer(answer, self._checkers[site])
        request.record(answer, self._checkers[site])
