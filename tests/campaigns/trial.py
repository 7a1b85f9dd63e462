"""One small study on a deployment, and the check that a disturbed run equals an undisturbed one."""

import shutil
import sqlite3
import time
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import polars as pl

from tests.campaigns.deployment import RUN, query, wait_until

SOURCES = ("Ash", "Birch")
TARGET = "Thorn"
_ROWS = 1500

# The coordinator would take an emptied log for a restored one. So it forgets how far each had come, and is
# not reminded by a poll that began before the log was emptied.
_FORGET_LOGS = """
BEGIN IMMEDIATE;
DROP TRIGGER IF EXISTS earlier_polls;
CREATE TRIGGER earlier_polls BEFORE UPDATE OF log_entry ON sites WHEN NEW.log_entry > (
    SELECT count(*) FROM tasks JOIN runs ON run = runs.id WHERE site = NEW.name AND runs.rowid > {earlier}
) BEGIN SELECT RAISE(IGNORE); END;
UPDATE sites SET log_entry = 0, log_charged = 0;
COMMIT;
"""


def write_sites(folder):
    random, files = np.random.default_rng(0), {}
    for site, shift in zip((TARGET, *SOURCES), (0, 0.3, -0.2), strict=True):
        x = random.normal(shift, size=(_ROWS, 5))
        y = 1 + x[:, 0] + 0.5 * x[:, 1] - 0.5 * x[:, 2] + random.normal(size=_ROWS)
        files[site] = folder / f"{site}.csv"
        pl.DataFrame(x, schema=list("abcde")).with_columns(y=y).write_csv(files[site])
    return files


def write_study(folder, *, target_is_agent):
    path = folder / "study.toml"
    path.write_text(
        'format = 1\nformula = "y ~ a"\n[covariates]\ncolumns = ["b", "c", "d", "e"]\n'
        f'[target]\nname = "{TARGET}"\n'
        + ("" if target_is_agent else f'file = "{TARGET}.csv"\n')
        + "".join(f"[sources.{source}]\n" for source in SOURCES)
    )
    return path


@dataclass(frozen=True)
class Place:
    """How far a run has come. `round` is 0 until the sources are first asked."""

    round: int
    owed: tuple[str, ...]
    over: bool


class Trial:
    """Runs the study undisturbed, and then as often as asked, each time on empty audit logs.

    A site charges nothing for numbers that have left before, so an old log would hide a double charge.
    """

    def __init__(self, deployment, study):
        self.deployment, self._study = deployment, study
        for site in deployment.sites:
            shutil.copy(deployment.ledger(site), deployment.folder / f"{site}.empty")
        self.time_rounds()
        self.expected, self._releases = deployment.result(), self._audit()
        assert all(deployment.charged().values())

    def time_rounds(self):
        """Note how long each round of an undisturbed run takes. A first run is slower than the rest."""
        self.begin()
        starts = []
        while not (place := self.await_round(len(starts))).over:
            starts += [time.monotonic()] * (place.round + 1 - len(starts))
        self.rounds = place.round
        # A last round may begin and end between two looks.
        self.seconds = np.diff(starts + [time.monotonic()] * (self.rounds + 2 - len(starts)))

    def begin(self):
        deployment = self.deployment
        deployment.await_ready(*deployment.sites)
        self._earlier = deployment.query("SELECT coalesce(max(rowid), 0) FROM runs")[0][0]
        with closing(sqlite3.connect(deployment.state / "coordinator.sqlite", timeout=30)) as state:
            state.executescript(_FORGET_LOGS.format(earlier=self._earlier))
        for site in deployment.sites:
            shutil.copy(deployment.folder / f"{site}.empty", deployment.ledger(site))
        self.resume()

    def resume(self):
        self.deployment.start(RUN, self._study, "--json")

    def place(self):
        """None until the run has a record."""
        rows = self.deployment.query(
            "SELECT outcome, site, state FROM runs LEFT JOIN tasks ON run = runs.id WHERE runs.rowid > ?",
            self._earlier,
        )
        if not rows:
            return None
        asked = sum(site == SOURCES[0] for _, site, _ in rows)
        owed = tuple(site for _, site, state in rows if site and state != "answered")
        return Place(asked, owed, rows[0][0] is not None)

    def await_round(self, number):
        def reached():
            self.deployment.check_alive()
            place = self.place()
            return place if place and (place.round >= number or place.over) else None

        return wait_until(reached, f"round {number}", pause=0.003)

    def verify(self, result):
        # JSON holds each float's shortest exact form, so equal documents are equal in every bit.
        assert result == self.expected
        assert self._audit() == self._releases

    def _audit(self):
        """Each site's releases, once it is known that they are just what the coordinator holds."""
        ((run, outcome),) = self.deployment.query(
            "SELECT id, outcome FROM runs WHERE rowid > ?", self._earlier
        )
        assert outcome == "finished"
        releases = {}
        for site in self.deployment.sites:
            ledger = self.deployment.ledger(site)
            received = self.deployment.query(
                "SELECT id, payload FROM tasks JOIN replies ON task = id "
                "WHERE run = ? AND site = ? ORDER BY number",
                run,
                site,
            )
            assert query(ledger, "SELECT task, reply FROM releases ORDER BY entry") == received
            releases[site] = query(
                ledger, "SELECT outcome, contents, numbers, charged FROM releases ORDER BY entry"
            )
        return releases
