"""The requests that split the target among the sources, and summarise it whole or under a share."""

from dataclasses import dataclass

from mhdc_core.protocol.checker import MOST_SOURCES, Checker, check_index, require
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.stats.calibration.models import MixtureComponent, Share, SourceMeans, TargetMoments


@dataclass(frozen=True)
class Split:
    components: tuple[MixtureComponent, ...]


@dataclass(frozen=True)
class SplitTarget(BaseRequest[Split]):
    """Model the target as a mixture of the sources, with one component for each."""

    sources: tuple[SourceMeans, ...]

    answer = Split
    roles = Role.TARGET
    releases = "coefficients that divide the rows among the sources"

    def check(self, checker: Checker) -> None:
        require(len(self.sources) <= MOST_SOURCES, "the count of sources")
        for source in self.sources:
            require(source.size >= 1 and source.deff >= 1 - 1e-9, "a source's size")
            checker.by_feature("a source's columns", source.usable)
            checker.by_feature("a source's means", source.means)
            check_index("the gaps", source.gaps, checker.cells.count)

    def check_answer(self, answer: Split, checker: Checker) -> None:
        require(len(answer.components) == len(self.sources), "the count of components")
        checker.share(Share(answer.components, 0))


@dataclass(frozen=True)
class DescribeMoments(BaseRequest[TargetMoments]):
    """The target's moments under a share, or whole if there is none."""

    share: Share | None

    answer = TargetMoments
    roles = Role.TARGET
    releases = "weighted means and variances of columns and their products"

    def check(self, checker: Checker) -> None:
        checker.share(self.share)

    def check_answer(self, answer: TargetMoments, checker: Checker) -> None:
        require(answer.size >= 1 and 0 < answer.mass <= 1 + 1e-9, "the size")
        checker.by_product("the means", answer.means)
        if self.share is None:
            checker.by_product("the variances", answer.variances)
