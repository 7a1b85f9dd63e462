"""The command that applies a stored fit to the rows of a file."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mhdc._output import check_output, write_output
from mhdc._text import printable
from mhdc_core.errors import InputError


def predict(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A fit's result.json, or its folder.", show_default=False)
    ],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Rows with the formula's variables.", show_default=False)
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write this file. By default, standard output.")
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="The intervals' confidence level.")] = 0.95,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="The estimate to use. By default, the headline.")
    ] = None,
) -> None:
    """Write FILE's rows as CSV, each with the fitted mean or quantile and its confidence interval."""
    from mhdc._report.files import to_csv
    from mhdc._report.settings import recorded_paths
    from mhdc._result import prediction
    from mhdc._result.estimate import checked_level
    from mhdc._result.loading import locate
    from mhdc._result.new_rows import beside_input, open_rows
    from mhdc._result.result import Result

    fit = Result.load(result)
    document, chosen = fit._document, fit if method is None else fit[method]
    if out is not None:
        inputs = [file, locate(result), *map(Path, recorded_paths(document.study))]
        if out.is_dir() or (out.exists() and any(path.exists() and out.samefile(path) for path in inputs)):
            raise InputError(f"{out} is a folder or one of the inputs. Name a new CSV file for --out.")
        check_output(out.parent, [out.name], inputs)
    table = open_rows(document, file)
    predictions, outside = prediction.predict(document, chosen._numbers, table, checked_level(level))
    text = to_csv(beside_input(table, predictions))
    if empty := predictions["prediction"].null_count():
        outside.append(
            f"There is no prediction for {empty:,} of {len(predictions):,} rows, which lack a value."
        )
    if method is None and document.sites_differ and document.transport and fit.headline != "transport":
        outside.append("The sources disagree, and these intervals ignore that. Add --method transport.")
    if out is not None:
        write_output(out.parent, {out.name: text})
        print(printable(f"Wrote {out}."), file=sys.stderr)
    else:
        sys.stdout.write("\n".join(map(printable, text.split("\n"))) if sys.stdout.isatty() else text)
    for message in outside:
        print(f"Warning: {printable(message)}", file=sys.stderr)
