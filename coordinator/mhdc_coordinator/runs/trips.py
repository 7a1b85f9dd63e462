"""How many trips a study by files has left."""

from collections.abc import Collection, Iterable

from mhdc_core.methods.registry import FEDERATED_DEFAULT
from mhdc_core.protocol import messages as m
from mhdc_core.stats.inference.site_model import FEWEST_SOURCES
from mhdc_core.study.study import Study
from mhdc_net.tasks import Task

_TARGET, _SOURCES, _ALL = frozenset([True]), frozenset([False]), frozenset([True, False])
# The exchanges of a linear study under the default methods, each with the values of `as_target` that it asks.
_STEPS: tuple[tuple[type, frozenset[bool]], ...] = (
    (m.OpenJobs, _TARGET),
    (m.ListColumns, _TARGET),
    (m.ListColumns, _SOURCES),
    (m.DescribeTarget, _TARGET),
    (m.DescribeMoments, _TARGET),
    (m.DescribeSource, _SOURCES),
    (m.SplitTarget, _TARGET),
    (m.DescribeMoments, _TARGET),
    (m.FitModels, _SOURCES),
    (m.DescribeModels, _TARGET),
    (m.Calibrate, _SOURCES),
    (m.SetProjection, _TARGET),
    (m.Evaluate, _ALL),
    (m.SumInfluence, _ALL),
    (m.SumPowers, _ALL),
    (m.CompareWithModel, _TARGET),
    (m.CompareWithModel, _SOURCES),
)


def trips_left(study: Study, by_files: Collection[str], tasks: Iterable[Task]) -> str:
    """As a sentence. `tasks` are those now going out, and `by_files` the sites that work by files."""
    roles = {site in study.targets for site in (*study.targets, *study.sources) if site in by_files}
    compared = len(study.sources) >= FEWEST_SOURCES or study.plan.labelled
    # Where the equation is linear, a source's part of it comes with its calibration.
    costs = [
        bool(roles & (_TARGET if kind is m.Evaluate else asked))
        and (compared or kind is not m.CompareWithModel)
        for kind, asked in _STEPS
    ]
    places = [place for task in tasks for request in task.requests for place in _places(request, task)]
    if not places:
        return "How many trips remain depends on when the weights settle."
    left = 1 + sum(costs[min(places) + 1 :])
    usual = set(study.methods) <= {*FEDERATED_DEFAULT, "transport"} and not study.published
    is_linear = study.plan.family == "linear" and not study.plan.equation
    trips = f"{left} {'trip remains' if left == 1 else 'trips remain'}, this one included."
    return trips if usual and is_linear else f"At least {trips} This kind of study adds some as it converges."


def _places(request: m.Request, task: Task) -> list[int]:
    found = [k for k, (kind, asked) in enumerate(_STEPS) if type(request) is kind and task.as_target in asked]
    return found[1:] if isinstance(request, m.DescribeMoments) and request.share is not None else found[:1]
