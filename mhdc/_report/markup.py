"""Pages and tables as HTML."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

import jinja2

from mhdc._report.blocks import Block, Page, Section, Table, bullets
from mhdc._report.charts import BAND, Figure
from mhdc._report.estimates import coefficients, quantities
from mhdc._report.transport import labelled_table, spread_table
from mhdc._result.document import FitDocument
from mhdc._result.sentences import describe_excluded, describe_test_and_trust
from mhdc._result.transport_text import describe_absence
from mhdc._text import printable


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mhdc._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["band_colour"] = BAND
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


def _has_content(block: Block) -> bool:
    return bool(
        block.rows if isinstance(block, Table) else block.charts if isinstance(block, Figure) else block
    )


def render_page(page: Page, version: str) -> str:
    sections = [Section(s.anchor, s.title, list(filter(_has_content, s.blocks))) for s in page.sections]
    style = (files("mhdc._report") / "templates" / "page.css").read_text(encoding="utf-8")
    html = (
        _environment()
        .get_template("page.html")
        .render(
            page=page,
            sections={section.anchor: section for section in sections if section.blocks},
            version=version,
            style=style,
            digest=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
        )
    )
    return printable(html)


def notebook_table(document: FitDocument, method: str, whole: bool) -> str:
    """One method's coefficients. The `whole` result adds the test, the sites left out and the warnings."""
    blocks: list[Block] = [coefficients(document, method, whole), quantities(document, method, whole)]
    if whole:
        blocks.insert(0 if document.sites_differ else 2, describe_test_and_trust(document))
        blocks += [describe_absence(document), spread_table(document), labelled_table(document)]
        blocks.append(bullets("", [*describe_excluded(document.excluded), *document.lesser_warnings]))
        blocks[:0] = [f"Caution: {caveat}" for caveat in document.caveats]
    title = f"{document.target}: {document.formula}"
    return printable(_environment().get_template("notebook.html").render(title=title, blocks=blocks))
