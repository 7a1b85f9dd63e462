"""How many trips a study by files has left."""

from collections.abc import Collection, Iterable

from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.registry import FEDERATED_DEFAULT
from mhdc_core.protocol import messages as m
from mhdc_core.stats.inference.site_model import FEWEST_SOURCES
from mhdc_core.study.plan import default_variance
from mhdc_core.study.study import Study
from mhdc_net.tasks import Task

_BALANCING = "Entropy weights take a trip for each step until they settle, often ten or more."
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
    skipped = _skipped(study)
    # Where the equation is linear, a source's part of it comes with its calibration.
    costs = [
        bool(roles & (_TARGET if kind is m.Evaluate else asked)) and kind not in skipped
        for kind, asked in _STEPS
    ]
    places = [place for task in tasks for request in task.requests for place in _places(request, task)]
    balances = study.published or ENTROPY.name in study.methods
    if not places:
        return _BALANCING if balances else "How many trips remain depends on when the fit converges."
    left = 1 + sum(costs[min(places) + 1 :])
    usual = set(study.methods) <= {*FEDERATED_DEFAULT, "transport"}
    is_linear = study.plan.family == "linear" and not study.plan.equation
    trips = f"{left} {'trip remains' if left == 1 else 'trips remain'}, this one included."
    if balances:
        return f"About {trips} That is without the weights. {_BALANCING}"
    return trips if usual and is_linear else f"About {trips} The number depends on when the fit converges."


def _skipped(study: Study) -> set[type]:
    variance = study.variance or default_variance(study.plan)
    needed: dict[type, bool] = {
        m.SumPowers: variance != "paper" and (variance != "block" or len(study.sources) > 1),
        m.CompareWithModel: len(study.sources) >= FEWEST_SOURCES or study.plan.labelled,
    }
    return {kind for kind, is_needed in needed.items() if not is_needed}


def _places(request: m.Request, task: Task) -> list[int]:
    found = [k for k, (kind, asked) in enumerate(_STEPS) if type(request) is kind and task.as_target in asked]
    return found[1:] if isinstance(request, m.DescribeMoments) and request.share is not None else found[:1]
