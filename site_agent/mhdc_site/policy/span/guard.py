"""The guard over one site's answers to one job.

The terms and the response are the study, so if they expose a row it is held. An outcome model's columns and
the time blocks are only means to its end, so they are given up instead.
"""

from dataclasses import replace

import numpy as np

from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause
from mhdc_core.sites import Source, Target
from mhdc_core.sites.base import BaseSite
from mhdc_core.sites.validation import ValidatingSite
from mhdc_core.stats.inference.model_comparison import OwnValue
from mhdc_core.study.plan import Plan
from mhdc_core.wording import listing
from mhdc_site.policy.span.audit import MIXED, RULE, Audit
from mhdc_site.policy.span.basis import Span, digest
from mhdc_site.policy.span.blocks import Blocks
from mhdc_site.policy.span.new_rows import rows_to_leave_out
from mhdc_site.policy.span.vectors import StudyRows, response_mixes_columns

# On rows that earlier studies have used, columns and blocks stop at this part of the limit. That leaves room
# for later studies' terms. On new rows they may go to the limit, where the core's own rules have kept them.
_COLUMNS_SHARE, _BLOCKS_SHARE = 0.6, 0.7
_MOST_JUDGED = 100
_RARE = 0.05
_SINGLE_EVENT = m.Refusal(RULE, "its sums would describe one of its few events", Cause.SINGLE_EVENT)


def audit_opening(audit: Audit, rows: StudyRows, plan: Plan, where: str = "") -> m.Refusal | None:
    """Count the sums that every method takes. A source whose few events alone go too far is refused."""
    arrays = audit.copy()
    terms = rows.terms(arrays)
    untried = dict(arrays)
    trial = audit.trial(arrays, [*terms, *rows.response(arrays)])
    if rows.sample.response is not None and response_mixes_columns(plan):
        audit.findings.append(MIXED)
    elif (
        trial.exposed(audit.limit).any()
        and _has_few_events(rows, plan)
        and not audit.trial(untried, terms).exposed(audit.limit).any()
    ):
        return _SINGLE_EVENT
    audit.keep(trial, where=where)
    return None


def _has_few_events(rows: StudyRows, plan: Plan) -> bool:
    y = rows.sample.response
    if y is None or plan.labelled or not (plan.family == "poisson" or np.isin(y, (0, 1)).all()):
        return False
    events = np.count_nonzero(y)
    events = events if plan.family == "poisson" else min(events, len(y) - events)
    return bool(events < max(2 * plan.tuning.min_count, _RARE * len(y)))


class SiteGuard:
    """What it gives up is stored under `job` and the request's turn, so a replay gives up the same.

    `where` says which of a study's groups it guards, for the steward.
    """

    def __init__(self, validating: ValidatingSite, job: str, where: str = "") -> None:
        self._validating, self._job, self._where = validating, digest(job.encode()), where
        self._rows: dict[BaseSite, StudyRows] = {}
        self._blocks: dict[BaseSite, bool] = {}
        self._counted: set[int] = set()
        self._turn = 0

    @staticmethod
    def watches(request: m.Request) -> bool:
        if isinstance(request, m.SumInfluence | m.CompareWithModel):
            return request.variance == "block"
        return isinstance(request, m.DescribeSource | m.DescribeTarget | m.FitModels)

    def answer(self, audit: Audit, request: m.Request) -> m.Answer:
        """The answer to a request that it `watches`. The `audit` says whether that may leave."""
        self._turn += 1
        site = self._validating.site
        if isinstance(request, m.FitModels) and isinstance(site, Source):
            return self._fit_models(audit, site, request)
        answer = self._validating.answer(request)
        if isinstance(answer, m.SourceProfile) and isinstance(site, Source):
            answer = self._without_exposed_rows(audit, site, answer)
        match answer:
            case m.SourceProfile():
                return self._open(audit, site, self._where) or answer
            case m.TargetProfile() if isinstance(site, Target):
                self._open(audit, site, self._where)
                if answer.labelled is not None:
                    self._open(audit, site.labelled, f" of the labelled rows{self._where}")
            case m.InfluenceSums() | m.ModelComparison(own=OwnValue()):
                if isinstance(site, Target) and isinstance(answer, m.ModelComparison):
                    site = site.labelled
                if site not in self._blocks:
                    self._blocks[site] = self._join_blocks(audit, site)
                    answer = self._validating.answer(request) if self._blocks[site] else answer
                if self._blocks[site] and isinstance(answer, m.InfluenceSums):
                    answer = replace(answer, folded=True)
        return answer

    def _without_exposed_rows(self, audit: Audit, site: Source, answer: m.SourceProfile) -> m.Answer:
        key = f"job/{self._job}/left out"
        stored = audit.draft.arrays.get(key, np.zeros(0, np.int64)).tolist()
        if not (rows := tuple(stored) or rows_to_leave_out(audit, self._placed(audit, site), site.plan)):
            return answer
        audit.draft.arrays.setdefault(key, np.array(rows))
        self._rows.pop(site, None)
        site.leave_out(rows)
        again = self._validating.describe_again(m.DescribeSource(site.plan, site.rows.coordinates))
        if not isinstance(again, m.SourceProfile):
            return again
        note = (
            f"{site.name}: a few of its new rows are left out, since with its earlier studies' sums they "
            "would be singled out. So the estimate may differ a little from that of `mhdc fit`."
        )
        return replace(again, summary=replace(again.summary, notes=(*again.summary.notes, note)))

    def _placed(self, audit: Audit, site: BaseSite) -> StudyRows:
        if site not in self._rows:
            rows = StudyRows(site.rows.sample, site.rows.design, site.rows.coordinates.layout)
            self._rows[site] = audit.placed(rows, site.plan)
        return self._rows[site]

    def _open(self, audit: Audit, site: BaseSite, where: str) -> m.Refusal | None:
        rows = self._placed(audit, site)
        if not Span(audit.draft.arrays).leverage[rows.places].any():
            audit.draft.arrays[f"job/{self._job}/new rows"] = np.ones(1)
        return audit_opening(
            audit, rows, replace(site.plan, labelled=site is not self._validating.site), where
        )

    def _share(self, audit: Audit, share: float) -> float:
        return 1.0 if f"job/{self._job}/new rows" in audit.draft.arrays else share

    def _fit_models(self, audit: Audit, site: Source, request: m.FitModels) -> m.Answer:
        """The outcome models are refitted without the columns that would go too far."""
        key, share = f"job/{self._job}/{self._turn}/withheld", self._share(audit, _COLUMNS_SHARE)
        site.withheld = stored = audit.draft.arrays.get(key, np.zeros(0, np.int64))
        while isinstance(answer := self._validating.answer(request), m.Models):
            rows, arrays = self._placed(audit, site), audit.copy()
            chosen = [j for j in _by_importance(answer) if j not in self._counted]
            trial = audit.trial(arrays, [each for j in chosen for each in rows.feature(arrays, j)])
            if trial.full or not trial.exposed(audit.limit, share).any():
                audit.keep(trial)
                self._counted.update(chosen)
                break
            site.withheld = np.union1d(site.withheld, self._unfitting(audit, site, request, chosen, share))
        if site.withheld is not stored:
            audit.draft.arrays[key] = site.withheld
        if isinstance(answer, m.Models) and len(site.withheld):
            names = listing([site.rows.design.features[j] for j in site.withheld], 5)
            note = (
                f"{site.name}: its outcome models leave out {names}, which with its earlier studies' sums "
                "could single out a row. So the estimate may differ from that of `mhdc fit`, even by more "
                "than its standard error."
            )
            answer = replace(answer, notes=(*answer.notes, note))
        return answer

    def _unfitting(
        self, audit: Audit, site: Source, request: m.FitModels, chosen: list[int], share: float
    ) -> list[int]:
        """At least one of the `chosen` features. Those that a new fit might take instead are judged too."""
        others = np.setdiff1d(
            np.concatenate(site.rows.design.outcome), [*chosen, *site.withheld, *self._counted]
        )
        others = others[request.usable[others]]
        judged = chosen + (others.tolist() if len(chosen) + len(others) <= _MOST_JUDGED else [])
        rows, arrays = self._placed(audit, site), audit.copy()
        groups = [rows.feature(arrays, j) for j in judged]
        fits = Span(arrays).fitting(groups, audit.limit, share)
        fits[len(chosen) - 1] &= not fits[: len(chosen)].all()
        return [j for j, fit in zip(judged, fits, strict=True) if not fit]

    def _join_blocks(self, audit: Audit, site: BaseSite) -> bool:
        """Settle the site's time blocks for the whole job, and say whether any had to be joined."""
        key = f"job/{self._job}/{self._turn}/blocks"
        labels, block = np.unique(site.released_blocks(), return_inverse=True)
        arrays = audit.draft.arrays
        owners = arrays[key] if len(arrays.get(key, ())) == len(labels) else np.arange(len(labels))
        blocks = Blocks(audit, self._placed(audit, site), block)
        owners = blocks.settle(owners, self._share(audit, _BLOCKS_SHARE), self._where)
        site.rows.joined_block = labels[owners][block]
        if joined := len(np.unique(owners)) < len(labels):
            arrays[key] = owners
        return joined


def _by_importance(models: m.Models) -> list[int]:
    """The features that the outcome models use. They are standardised, so the largest slope comes first."""
    slopes = [
        pair
        for each in models.outcome
        for pair in zip(-abs(each.score.values), each.score.index, strict=True)
    ]
    return list(dict.fromkeys(int(feature) for _, feature in sorted(slopes)))
