"""How an estimator reaches the sites. Pooled mode and a federation differ only in what stands behind this."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from mhdc_core.protocol.messages import Answer, Request


class Site(Protocol):
    """One site for the length of one run. It raises an `Error` if its data cannot be used."""

    def answer(self, request: Request) -> Answer: ...


class Network(Protocol):
    @property
    def target(self) -> str: ...

    @property
    def sources(self) -> tuple[str, ...]:
        """The sources' names, sorted."""

    def ask(self, requests: Mapping[str, Sequence[Request]]) -> dict[str, tuple[Answer, ...]]:
        """Have each named site answer its requests in order, all sites at once.

        A call that names a source is one round. If sites fail, the error of the first by name is raised.
        """
