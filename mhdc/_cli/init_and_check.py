"""The commands that lead from data files to a study that can be fitted."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from mhdc._cli.options import Data, Json, StudyPath
from mhdc._cli.results import to_json
from mhdc._text import paragraph, printable
from mhdc_core.errors import Error


def init(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="The target's file, then each source's.", show_default=False),
    ],
    formula: Annotated[
        str | None,
        typer.Option(
            "--formula",
            metavar="FORMULA",
            help='Such as "y ~ x". By default, the mean of the column that only the sources have.',
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="The study to write. It must not exist yet.")
    ] = Path("study.toml"),
    site: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="For one long table: the column that names the site.")
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --site: the site that is the target.")
    ] = None,
) -> None:
    """Write a commented study file from the files' columns."""
    from mhdc._init import write_study

    facts, warnings = write_study(files, out, formula, site, target)
    path = shlex.quote(f"./{out}" if os.fspath(out).startswith("-") else os.fspath(out))
    print(printable(f"Wrote {out}"))
    for fact in facts:
        print(printable(paragraph(fact, "  - ")))
    print(printable(f"Read it over, then run: mhdc check {path}, and mhdc fit {path}"))
    for warning in warnings:
        print(printable(paragraph(warning, "Warning: ")), file=sys.stderr)


def check(study: StudyPath, data: Data = None, as_json: Json = False) -> None:
    """Show how each file is read, the rows kept and dropped, the overlap, and every problem.

    Nothing is fitted. Exit status: 0 if a fit can go ahead, 2 for bad input, 3 for no overlap.
    """
    from mhdc._check import describe_problems, examine, examine_jobs, summarise, unreadable_study
    from mhdc_core.study.study import Study

    try:
        loaded = Study.load(study, data)
        document = examine_jobs(loaded) if loaded.has_jobs else examine(loaded)
    except Error as error:
        document = unreadable_study(error)
    if as_json:
        sys.stdout.write(to_json(document))
    elif summary := summarise(document):
        print(f"{summary}\n" if document.problems else summary)
    if document.problems:
        print(describe_problems(document), file=sys.stderr)
    raise typer.Exit(document.exit_status)
