import sys
from typing import NamedTuple

import pytest

from mhdc._cli import main
from tests.mhdc.cli.studies import write_study


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(monkeypatch, capfd):
    """The command in this process. An exception that would show a user a traceback fails the test."""

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["mhdc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        outcome = Outcome(stop.value.code or 0, *capfd.readouterr())
        assert "Traceback" not in outcome.err
        return outcome

    return command


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)
