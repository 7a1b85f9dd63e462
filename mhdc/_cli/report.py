"""The command that draws a stored result again."""

from pathlib import Path
from typing import Annotated

import typer

from mhdc._cli.results import write_files
from mhdc._output import check_output
from mhdc._report.files import drawn_files


def report(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="The JSON of a fit, a backtest or a simulation.", show_default=False
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write into this folder. By default, beside FILE.")
    ] = None,
) -> None:
    """Draw report.html again from a stored result, and its CSV files. This needs no data."""
    from mhdc._report.settings import recorded_paths
    from mhdc._result.loading import locate, no_result, read_document

    file = locate(file)
    document, stored = read_document(file)
    try:
        files = drawn_files(document)
        inputs = [file, *map(Path, recorded_paths(stored.get("study", {})))]
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        # Reading checks each part's type. Only drawing finds every way in which they can contradict.
        raise no_result(file, f"it is damaged ({error!r})") from None
    folder = file.parent if out is None else out
    check_output(folder, files, inputs)
    write_files(folder, files)
