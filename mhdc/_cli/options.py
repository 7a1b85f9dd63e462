"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyPath = Annotated[
    Path, typer.Argument(metavar="STUDY", help="The study file (TOML).", show_default=False)
]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the study's files are. By default, beside it.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Print the full summary, with every site, method and note.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result's files into this folder.")]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help="mhdc, transport, lc-hdc, share-hdc, hdc, hc, aipw, entropy or naive. Repeatable; the first is "
        "the headline.",
    ),
]
Variance = Annotated[
    str | None,
    typer.Option(
        metavar="KIND", help="paper, robust, cluster or block. By default it follows the study's design."
    ),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. By default, all.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seed for all that is drawn at random.")]
PolicyName = Annotated[
    str | None,
    typer.Option(
        "--policy",
        metavar="NAME",
        help="What may leave a site: open (for public data), standard (the default) or strict.",
    ),
]
State = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The folder for keys, settings and records. By default, the platform's usual one."
    ),
]
Via = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER", help="The folder through which sites with no connection get and send files."
    ),
]


def new_app(description: str) -> typer.Typer:
    return typer.Typer(
        help=description,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
