"""The list of commands. Each imports what it needs when it runs, so that `--help` is quick."""

from typing import Annotated

import typer

from mhdc import __version__
from mhdc._cli import backtest, coordinator_admin, fit, init_and_check, predict, report, simulate, site_admin
from mhdc._cli.options import new_app

app = new_app(
    "Estimate a regression or a mean for a site that never measured the response, from sites that did.\n\n"
    "Exit status: 0 done, 2 bad usage or input, 3 no valid estimate, 4 the federation failed, "
    "5 waiting for files."
)
app.command()(fit.demo)
app.command()(init_and_check.init)
app.command()(init_and_check.check)
app.command()(fit.fit)
app.command()(fit.rehearse)
app.command()(simulate.simulate)
app.command()(backtest.backtest)
app.command()(report.report)
app.command()(predict.predict)
app.add_typer(coordinator_admin.coordinator, name="coordinator")
app.add_typer(site_admin.site, name="site")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mhdc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass
