"""Estimators as coroutines that ask sites, run in step so that they share their rounds."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import TypeAlias, TypeVar, cast

from mhdc_core.errors import EstimationError, FederationError
from mhdc_core.protocol.messages import Answer, Refusal, Request
from mhdc_core.protocol.network import Network
from mhdc_core.protocol.request import BaseRequest
from mhdc_core.reasons import NoEstimateError, common_cause

# The target's key among the sources' names.
TARGET = None

_T = TypeVar("_T")
_Site = TypeVar("_Site", bound=str | None)
Asks: TypeAlias = dict[str | None, list[Request]]
Replies: TypeAlias = dict[str | None, Sequence[Answer]]
Steps: TypeAlias = Generator[Asks, Replies, _T]


class RefusedError(NoEstimateError):
    """Some sites declined their requests. `refusals` holds each one's reason."""

    def __init__(self, refusals: dict[str | None, Refusal]) -> None:
        self.refusals = refusals
        reasons = {site or "the target": refusal.as_reason() for site, refusal in refusals.items()}
        text = "; ".join(f"{site}: {reason}" for site, reason in reasons.items())
        super().__init__(text, common_cause(reasons.values()))


def drive(network: Network, steps: Steps[_T], announce: Callable[[Asks], None]) -> _T:
    """The one place where estimators reach the sites."""
    try:
        asks = next(steps)
        while True:
            announce(asks)
            names = {site: network.target if site is TARGET else site for site in asks}
            answers = network.ask({names[site]: requests for site, requests in asks.items()})
            asks = steps.send({site: answers[name] for site, name in names.items()})
    except StopIteration as stop:
        result: _T = stop.value
        return result


def ask_all(requests: Mapping[_Site, BaseRequest[_T]]) -> Steps[dict[_Site, _T]]:
    """One request to each site, all at once."""
    replies = yield {site: [cast(Request, request)] for site, request in requests.items()}
    answers = {site: replies[site][0] for site in requests}
    refusals: dict[str | None, Refusal] = {
        site: answer for site, answer in answers.items() if isinstance(answer, Refusal)
    }
    if refusals:
        raise RefusedError(refusals)
    checked: dict[_Site, _T] = {}
    for site, answer in answers.items():
        if not isinstance(answer, kind := requests[site].answer):
            raise FederationError(
                f"{site or 'The target'} answered with {type(answer).__name__} in place of {kind.__name__}."
            )
        checked[site] = cast(_T, answer)
    return checked


def ask(site: str | None, request: BaseRequest[_T]) -> Steps[_T]:
    return (yield from ask_all({site: request}))[site]


def attempt(steps: Steps[_T]) -> Steps[_T | EstimationError]:
    """The result, or the reason why there is none."""
    try:
        return (yield from steps)
    except EstimationError as error:
        return error


def together(members: Sequence[Steps[_T]]) -> Steps[list[_T]]:
    """Run coroutines side by side. Sources are asked only once every member waits for them."""
    results: dict[int, _T] = {}
    waiting: dict[int, Asks] = {}

    def advance(member: int, replies: Replies | None) -> None:
        try:
            waiting[member] = next(members[member]) if replies is None else members[member].send(replies)
        except StopIteration as stop:
            results[member] = stop.value
            waiting.pop(member, None)

    for member in range(len(members)):
        advance(member, None)
    while waiting:
        due = [member for member, asks in waiting.items() if set(asks) == {TARGET}] or list(waiting)
        merged: Asks = {}
        spans: dict[int, dict[str | None, slice]] = {member: {} for member in due}
        for member in due:
            for site, requests in waiting[member].items():
                batch = merged.setdefault(site, [])
                spans[member][site] = slice(len(batch), len(batch) + len(requests))
                batch.extend(requests)
        replies = yield merged
        for member in due:
            advance(member, {site: replies[site][span] for site, span in spans[member].items()})
    return [results[member] for member in range(len(members))]
