"""The `mhdc` command. Commands import what they need when they run, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from mhdc import __version__
from mhdc._cli import backtest, coordinator_admin, fit, init_and_check, report, simulate, site_admin
from mhdc._cli.options import new_app
from mhdc._cli.streams import guarded_streams
from mhdc._text import printable
from mhdc_core.errors import Error

_INTERRUPTED = 130

app = new_app(
    "Estimate a regression or a mean for a site that never measured the response, from sites that did.\n\n"
    "Exit status: 0 done, 2 bad usage or input, 3 no valid estimate, 4 the federation failed."
)
app.command()(fit.demo)
app.command()(init_and_check.init)
app.command()(init_and_check.check)
app.command()(fit.fit)
app.command()(fit.rehearse)
app.command()(simulate.simulate)
app.command()(backtest.backtest)
app.command()(report.report)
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


def main() -> None:
    with guarded_streams():
        _run()


def _run() -> None:
    try:
        app(prog_name="mhdc")
    except MemoryError:
        from mhdc_core.runtime.memory import out_of_memory

        print(f"Error: {out_of_memory('mhdc')}", file=sys.stderr)
        sys.exit(2)
    except (KeyboardInterrupt, SystemExit) as stop:
        # Typer has turned most interruptions into an exit already.
        if isinstance(stop, SystemExit) and stop.code != _INTERRUPTED:
            raise
        from mhdc_core.runtime.threads import still_working

        if still_working():
            # Python may crash if it shuts down around a thread that is in native code.
            os._exit(_INTERRUPTED)
        sys.exit(_INTERRUPTED)
    except Error as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
