"""A study's sites, examined one by one so that no fault hides another."""

from contextlib import suppress
from dataclasses import replace

from mhdc._check.document import AbsentColumn, CheckDocument, Problem, SiteCheck
from mhdc._check.faults import FaultFinder
from mhdc._check.overlap import TargetScale
from mhdc_core.data.rows import build_source, build_target, catalog, choose_covariates
from mhdc_core.data.rows.arms import arms_at, choose_arms
from mhdc_core.data.tables import FileTable, Table
from mhdc_core.data.tables.header import AbsentColumnError
from mhdc_core.data.tables.paths import entries
from mhdc_core.errors import Error, EstimationError
from mhdc_core.protocol import messages as m
from mhdc_core.run.findings import Forecast
from mhdc_core.run.notes import sort_messages
from mhdc_core.run.runner import forecast_study
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.sites.published import PublishedTarget
from mhdc_core.stats.sample import Sample
from mhdc_core.study.plan import Plan, for_site, without_min_count
from mhdc_core.study.study import Study


def examine(study: Study) -> CheckDocument:
    return _Examination(study).run()


def unreadable_study(error: Error) -> CheckDocument:
    return CheckDocument(exit_status=error.exit_status, problems=[_problem(None, error)])


def _problem(site: str | None, error: Error, preface: str = "") -> Problem:
    kind = AbsentColumn if isinstance(error, AbsentColumnError) else Problem
    return kind(site, f"{preface}{error}", error.exit_status)


class _Source(Source):
    @property
    def sample(self) -> Sample | None:
        """Its rows, even if it then declined to take part."""
        return self._memo.get("sample")


class _Examination:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._sites = {study.target: SiteCheck("target")}
        self._sites |= {name: SiteCheck("source") for name in study.sources}
        self._problems: list[Problem] = []
        self._warnings: list[str] = []

    def run(self) -> CheckDocument:
        study = self._study
        held = study.sources if study.published else self._sites
        tables = {name: table for name in held if (table := self._open(name)) is not None}
        plan = self._settle_arms(self._settle_covariates(tables), tables)
        finder = FaultFinder(plan, tables.get(study.target))
        target, profile = self._examine_target(tables.pop(study.target, None), plan, finder)
        expected = Forecast()
        if target is None or profile is None:
            for table in tables.values():
                self._examine_alone(table, plan, finder)
        else:
            scale = TargetScale(plan, profile, self._study.published)
            request = m.DescribeSource(without_min_count(plan), profile.coordinates)
            examined = [self._examine_source(table, request, scale, finder) for table in tables.values()]
            if faultless := [source for source in examined if source is not None]:
                expected = self._forecast(LocalNetwork(target, faultless), plan)
        order = [*self._sites, None]
        self._problems.sort(key=lambda problem: order.index(problem.site))
        for problem in self._problems:
            if problem.site is not None:
                self._sites[problem.site].use = "has problems"
        warnings, notes = sort_messages([*self._warnings, *expected.warnings], expected.notes)
        return CheckDocument(
            # Bad input comes first, since correcting it may restore the overlap.
            exit_status=min((problem.exit_status for problem in self._problems), default=0),
            problems=self._problems,
            formula=plan.formula,
            target=study.target,
            covariates=plan.covariates,
            sites=self._sites,
            excluded=dict(sorted((study.excluded | expected.excluded).items())),
            warnings=list(warnings),
            notes=list(notes),
        )

    def _report(self, site: str | None, *errors: Error, preface: str = "") -> None:
        self._problems += [_problem(site, error, preface) for error in errors]

    def _open(self, name: str) -> Table | None:
        try:
            self._sites[name].file = ", ".join(entries(self._study.file(name).path))
            table = self._study.table(name)
            table.headers()
            if isinstance(table, FileTable):
                self._sites[name].reading = str(table.describe())
        except Error as error:
            self._report(name, error)
            return None
        return table

    def _settle_arms(self, plan: Plan, tables: dict[str, Table]) -> Plan:
        """The sources whose arms cannot be read leave `tables`. Without two arms, a mean is checked."""
        if plan.treatment is None:
            return plan
        found, errors = {}, list[tuple[str | None, Error]]()
        for name in tables.keys() - {self._study.target}:
            try:
                found[name] = arms_at(tables[name], plan)
            except Error as error:
                errors.append((name, error))
        try:
            plan = choose_arms(plan, found)
        except Error as error:
            errors, plan = errors or [(None, error)], replace(plan, treatment=None)
        for site, fault in errors:
            self._report(site, fault)
            tables.pop(site or "", None)
        return plan

    def _settle_covariates(self, tables: dict[str, Table]) -> Plan:
        """`columns = "all"` as a list, from the sites that can be read. The others leave `tables`."""
        plan, target = self._study.plan, self._study.target
        if not plan.all_covariates:
            return plan
        catalogs = {}
        for name, table in list(tables.items()):
            try:
                catalogs[name] = catalog(table, plan)
            except Error as error:
                self._report(name, error)
                del tables[name]
        if target in catalogs:
            try:
                plan, notes = choose_covariates(plan, catalogs.pop(target), catalogs)
                self._warnings += notes
            except Error as error:
                self._report(None, error)
        return replace(plan, all_covariates=False)

    def _count_rows(self, name: str, sample: Sample | None) -> None:
        if sample is not None:
            site, kept = self._sites[name], sample.rows
            site.rows_read, site.rows, site.dropped = sample.input_rows, kept, dict(sample.dropped)
            if for_site(self._study.plan, name).counts is None:
                site.outside_period = sample.input_rows - kept - sum(sample.dropped.values())

    def _examine_target(
        self, table: Table | None, plan: Plan, finder: FaultFinder
    ) -> tuple[Target | PublishedTarget | None, m.TargetProfile | None]:
        if self._study.published:
            return self._examine_published(PublishedTarget(self._study.target, self._study.published), plan)
        if table is None:
            return None, None
        target = Target(table)
        try:
            profile = target.answer(m.DescribeTarget(without_min_count(plan)))
        except Error as error:
            self._report(table.site, *finder.faults(table, error))
            with suppress(Error):
                self._count_rows(table.site, build_target(table, plan)[1])
            return None, None
        if not isinstance(profile, m.TargetProfile):
            assert isinstance(profile, m.Refusal)
            self._report(table.site, EstimationError(f"{table.site}: {profile.reason}."))
            return None, None
        self._count_rows(table.site, target.rows.sample)
        self._sites[table.site].use = "target"
        if profile.labelled is not None:
            self._sites[table.site].labelled = profile.labelled.rows
        return target, profile

    def _examine_published(
        self, target: PublishedTarget, plan: Plan
    ) -> tuple[PublishedTarget | None, m.TargetProfile | None]:
        try:
            profile = target.describe(plan)
        except Error as error:
            self._report(target.name, error)
            return None, None
        site = self._sites[target.name]
        site.use, site.rows = "published table", profile.summary.rows or None
        return target, profile

    def _examine_alone(self, table: Table, plan: Plan, finder: FaultFinder) -> None:
        """A source without a target to compare it with."""
        if faults := finder.faults(table, None):
            self._report(table.site, *faults)
        else:
            with suppress(Error):
                self._count_rows(table.site, build_source(table, plan, build_target(table, plan)[0]))

    def _examine_source(
        self, table: Table, request: m.DescribeSource, scale: TargetScale, finder: FaultFinder
    ) -> Source | None:
        source, entry = _Source(table), self._sites[table.site]
        try:
            profile = source.answer(request)
        except Error as error:
            self._report(table.site, *finder.faults(table, error))
            return None
        finally:
            self._count_rows(table.site, source.sample)
        if source.sample is not None:
            entry.differences = scale.differences(source.sample)
        if isinstance(profile, m.SourceProfile):
            entry.gaps = scale.gaps(profile)
        return source

    def _forecast(self, network: LocalNetwork, plan: Plan) -> Forecast:
        study = self._study
        # What the faultless sources lack, a faulty one may yet supply.
        partial = "" if len(network.sources) == len(study.sources) else "Among the sources without problems: "
        try:
            expected = forecast_study(network, plan, study.methods, study.variance, study.analysis)
        except Error as error:
            self._report(None, error, preface=partial)
            return Forecast()
        if expected.obstacle:
            self._report(None, EstimationError(expected.obstacle), preface=partial)
        for name in network.sources:
            use = "by some methods" if name in expected.excluded else "used"
            self._sites[name].use = use if name in expected.used else "left out"
        return expected
