"""The report of a simulation."""

import shlex

from mhdc._report.blocks import Block, Code, Page, Section, Table, Verdict, bullets
from mhdc._report.charts import AFTER, Chart, Figure, Mark, Row, signed
from mhdc._report.methods import CITATION
from mhdc._report.wording import amount
from mhdc._result.simulation_document import (
    DesignResult,
    Measure,
    SimulationDocument,
)
from mhdc._simulate.summary import how_found, show
from mhdc_core.wording import count, listed

_NOMINAL = 0.95
# With more designs than this, the plots compare designs, and the figures by term stay in the JSON.
_FEW = 4
_KEY = (
    "Figures are value ± Monte Carlo error, over the draws in which a method gave an estimate. Over several "
    "terms, bias is the mean absolute bias, which noise alone keeps above zero. SE is the root mean square "
    "of the reported standard errors, and should be near the RMSE. The oracle is the target's own fit, on "
    "responses that the other methods never see."
)
_MEASURES = {"bias": "Bias", "rmse": "RMSE", "se": "SE", "coverage": "Coverage"}


def simulation_page(document: SimulationDocument) -> Page:
    designs = document.designs
    few = len(designs) <= _FEW
    draws = count(sum(design.draws for design in designs), "draw")
    lead = f"Sites were simulated and fitted, in {draws} in all, and the estimates compared with the truth."
    commands = "\n".join(
        f"mhdc simulate {shlex.quote(each.name)} --draws {each.draws} --seed {each.seed} "
        f"--variance {each.variance}{''.join(f' --method {method}' for method in each.methods)}"
        for each in designs
    )
    rerun = (
        f"Run this with mhdc {document.version}. For a design of your own, put its file in place of the "
        "name: the result does not hold that file, so keep it."
    )
    sections = [
        Section("answer", "The answer", [lead, _verdict(designs), None if few else _overview(designs), _KEY]),
        *(Section(f"design-{k}", each.name, _design(each, few)) for k, each in enumerate(designs, 1)),
        Section("settings", "To run it again", [rerun, Code(commands), CITATION]),
    ]
    return Page("Simulation", designs[0].name if len(designs) == 1 else f"{len(designs)} designs", sections)


def _fitted(design: DesignResult) -> dict[str, dict[str, Measure]]:
    return {name: each.overall for name, each in design.estimates.items() if each.overall}


def _verdict(designs: list[DesignResult]) -> Verdict:
    """Whether the intervals of each design's first method hold the truth often enough."""
    first = [(design, name) for design in designs for name in list(design.estimates)[:1]]
    rates = [
        (design.name, _fitted(design)[name]["coverage"]) for design, name in first if name in _fitted(design)
    ]
    methods, draws = listed(list(dict.fromkeys(name for _, name in first))), min(d.draws for d in designs)
    failed = sum(design.estimates[name].failed for design, name in first)
    failures = f"It gave no estimate in {count(failed, 'draw')}, which its figures leave out."
    if not rates:
        return Verdict(f"No draw gave an estimate by {methods}", ["The reasons are listed below."], True)
    short = [
        name for name, rate in rates if rate.error is not None and rate.value + 2 * rate.error < _NOMINAL
    ]
    values = [rate.value for _, rate in rates]
    if len(designs) == 1:
        held, where = f"{values[0]:.1%}", ""
    else:
        held = f"between {min(values):.1%} and {max(values):.1%}"
        where = f" in {len(short)} of {len(rates)} designs ({listed(short, 6)})"
        where += ", where chance alone would give about one in forty"
    text = f"That is more than two Monte Carlo errors short of 95%{where}."
    if not short:
        text = "No shortfall from 95% exceeds two Monte Carlo errors."
    if draws < 100:
        text = f"With as few as {count(draws, 'draw')}, that is only a rough guide."
    heading = f"The 95% intervals of {methods} held the truth {held} of the time"
    return Verdict(heading, [text, failures if failed else ""], bool(short or failed) or draws < 100)


def _row(label: str, measure: Measure, is_rate: bool) -> Row:
    value, reach = measure.value, 2 * (measure.error or 0)
    span = max(value - reach, 0.0), min(value + reach, 1.0) if is_rate else value + reach
    return Row(label, [Mark(AFTER, [value], span)], f"{value:.1%}" if is_rate else f"{value:.3g}")


def _coverage(title: str, overall: dict[str, dict[str, Measure]]) -> Chart:
    rows = [_row(label, each["coverage"], True) for label, each in overall.items()]
    return Chart(title, rows, line=_NOMINAL, percent=True)


def _overview(designs: list[DesignResult]) -> Figure:
    panels: dict[str, dict[str, dict[str, Measure]]] = {}
    for design in designs:
        for name, overall in _fitted(design).items():
            panels.setdefault(name, {})[design.name] = overall
    charts = [_coverage(name, overall) for name, overall in panels.items()]
    return Figure(charts, "Coverage of 95% intervals", "Lines reach two Monte Carlo errors to each side.")


def _design(design: DesignResult, in_full: bool) -> list[Block]:
    fitted, test = _fitted(design), design.test
    facts = (
        f"{design.study['formula']}: {count(design.draws, 'draw')} with seed {design.seed} and the "
        f"{design.variance} variance, by {listed(design.methods)}."
    )
    blocks: list[Block] = [design.description, facts]
    if in_full and fitted:
        errors = Chart("RMSE", [_row(name, each["rmse"], False) for name, each in fitted.items()], line=0.0)
        caption = "Over all terms. Lines reach two Monte Carlo errors to each side."
        blocks.append(Figure([_coverage("Coverage of 95% intervals", fitted), errors], "", caption))
    rows = [[name, *_cells(each.overall), f"{each.failed:,}"] for name, each in design.estimates.items()]
    blocks.append(Table("Over all terms", ["Method", *_MEASURES.values(), "Failed draws"], rows))
    if test:
        blocks.append(
            f"The {test.measures} of the test at the {test.level:.0%} level was "
            f"{show(test.p_value, 3)}, and with the paper's χ² reference, {show(test.p_value_chi2, 3)}."
            if test.p_value
            else "The test gave no result in any draw."
        )
    reasons = {name: each.failures for name, each in design.estimates.items()}
    reasons |= {"The test": test.failures if test else [], "A source was left out": design.excluded}
    problems = [
        f"{name}, in {count(each.draws, 'draw')}: {each.reason}"
        for name, tally in reasons.items()
        for each in tally[: 5 if in_full else 1]
    ]
    blocks.append(bullets("The commonest failures", problems))
    return blocks + (_by_term(design) if in_full else [])


def _by_term(design: DesignResult) -> list[Block]:
    truth, terms = design.truth, design.terms
    values = [
        [term, amount(round(coef, 12) + 0, error), amount(error, error) if error else "none"]
        for term, coef, error in zip(terms, truth.coef, truth.error, strict=True)
    ]
    rows = [
        [name, term, *_cells(figures)]
        for name, each in design.estimates.items()
        if each.terms and len(terms) > 1
        for term, figures in zip(terms, each.terms, strict=True)
    ]
    return [
        Table(f"The truth, {how_found(truth)}", ["Term", "Truth", "Its error"], values),
        Table("By term", ["Method", "Term", *_MEASURES.values()], rows, words=[1]),
    ]


def _cells(figures: dict[str, Measure] | None) -> list[str]:
    return [
        signed(show(figures[key] if figures else None, 3 if key == "coverage" else None)) for key in _MEASURES
    ]
