"""The sources' processes."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import msgspec

from mhdc_core.data.tables import SiteFile
from mhdc_core.errors import FederationError

_MODULE = "mhdc_site.rehearsal"
# Agents answer on one thread, so a pool of them would only cost time to start.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


class AgentProcess:
    """A fresh interpreter, which starts on its imports at once and then waits for `configure`.

    Its files are named by `number`, since a site's name can be any text.
    """

    def __init__(self, site: str, folder: Path, number: int, policy: str) -> None:
        self.site, self._policy = site, policy
        self.credentials = folder / f"site-{number}"
        self._log = folder / f"site-{number}.log"
        # It must find the modules that this process does, and not those of the working directory.
        path = os.pathsep.join(filter(None, sys.path))
        try:
            with self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", _MODULE, str(folder)],
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
                    # Out of the terminal's reach, or Ctrl-C would look like a dead agent.
                    start_new_session=True,
                )
        except OSError as error:
            raise FederationError(
                f"Cannot start a process for {site}: {error.strerror}. Use fewer sources, or `mhdc fit`."
            ) from None

    def configure(self, file: SiteFile, address: str) -> None:
        settings = {"site": self.site, "file": file, "address": address, "credentials": self.credentials}
        line = json.dumps(msgspec.to_builtins(settings | {"policy": self._policy}, enc_hook=os.fspath)) + "\n"
        assert self._process.stdin is not None
        # If it has died already, `check` will say so.
        with suppress(OSError):
            self._process.stdin.write(line.encode())
            self._process.stdin.flush()

    def check(self) -> None:
        """Raise if the process has ended."""
        status = self._process.poll()
        if status is None:
            return
        if status < 0:
            cause = f"it was ended by signal {-status}. If memory ran short, use fewer sources or `mhdc fit`."
        else:
            lines = self._log.read_text(errors="replace").strip().splitlines()
            last_line = f" ({lines[-1][:300]})" if lines else ""
            cause = f"it exited with status {status}{last_line}. Run the study again, or use `mhdc fit`."
        raise FederationError(f"{self.site}'s agent died before the study was done: {cause}")

    def kill(self) -> None:
        """An agent in a rehearsal has nothing to save."""
        self._process.kill()

    def reap(self) -> None:
        self.kill()
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()
