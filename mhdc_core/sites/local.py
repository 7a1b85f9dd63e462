"""The network of pooled mode: sites that are objects in this process."""

from collections.abc import Mapping, Sequence

from mhdc_core.protocol.messages import Answer, Request
from mhdc_core.runtime.threads import parallel_map
from mhdc_core.sites.published import PublishedTarget
from mhdc_core.sites.source import Source
from mhdc_core.sites.target import Target


class LocalNetwork:
    """The sites of one round work side by side."""

    def __init__(self, target: Target | PublishedTarget, sources: Sequence[Source]) -> None:
        self.target_site = target
        self.source_sites = {source.name: source for source in sorted(sources, key=lambda site: site.name)}
        self.target = target.name
        self.sources = tuple(self.source_sites)

    def twin(self) -> "LocalNetwork":
        sources = [source.twin() for source in self.source_sites.values()]
        return LocalNetwork(self.target_site.twin(), sources)

    def ask(self, requests: Mapping[str, Sequence[Request]]) -> dict[str, tuple[Answer, ...]]:
        def answer(name: str) -> tuple[Answer, ...]:
            site = self.target_site if name == self.target else self.source_sites[name]
            return tuple(site.answer(request) for request in requests[name])

        names = sorted(requests)
        return dict(zip(names, parallel_map(answer, names), strict=True))
