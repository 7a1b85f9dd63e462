"""Where a command puts a result: on standard output, and in `--out`."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from mhdc._output import check_output, write_output
from mhdc._report.files import NAMES, all_files
from mhdc._report.files import to_json as to_json

if TYPE_CHECKING:
    from mhdc._result.document import FitDocument
    from mhdc._result.results_document import ResultsDocument


def prepare(out: Path | None, inputs: Iterable[Path], kind: str = "fit") -> None:
    if out is not None:
        check_output(out, NAMES[kind], inputs)


def deliver(
    document: "FitDocument | ResultsDocument",
    as_json: bool,
    out: Path | None,
    verbose: bool,
    postscript: str = "",
) -> None:
    """Print first, so that the estimates are not lost if the files cannot be written."""
    from mhdc._result import results_text
    from mhdc._result.printing import WARNING, joined, labelled
    from mhdc._result.results_document import ResultsDocument
    from mhdc._result.summary import summarise

    if isinstance(document, ResultsDocument):
        body, warnings = results_text.summarise_results(document, verbose)
        graver = [*results_text.failures(document, verbose), *results_text.cautions(document)]
    else:
        body, warnings = summarise(document, verbose)
        graver = list(document.caveats)
    if as_json:
        sys.stdout.write(to_json(document))
        warnings = "\n".join(filter(None, [labelled(WARNING, graver), warnings]))
    else:
        print(joined([body, postscript]))
    if warnings:
        print(f"\n{warnings}", file=sys.stderr)
    store(document, out)


def store(document: object, out: Path | None) -> None:
    if out is not None:
        write_files(out, all_files(document))


def write_files(out: Path, files: Mapping[str, str]) -> None:
    write_output(out, files)
    print(f"Wrote {', '.join(files)} in {out}", file=sys.stderr)
