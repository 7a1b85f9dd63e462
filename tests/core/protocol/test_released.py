"""Causes are types. Only what a released agent sends is read as prose."""

from dataclasses import replace

import pytest

from mhdc_core.errors import FederationError, FileChangedError
from mhdc_core.protocol import messages as m
from mhdc_core.study.study import Study
from mhdc_net.tasks import Failure
from tests.recordings.studies import AWKWARD, COVARIATES, federate, frames


def caveats(name, change):
    keys, changes = AWKWARD[name]
    study = Study.from_mapping({"covariates": COVARIATES} | keys, frames=frames(changes))
    return federate(study, change)[0].caveats


def reworded(answer):
    if isinstance(answer, m.Refusal):
        return replace(answer, reason="other words")
    return replace(answer, failure=answer.failure and "other words") if hasattr(answer, "failure") else answer


def as_released(answer):
    return replace(answer, cause=None) if hasattr(answer, "cause") else answer


@pytest.mark.parametrize("name", ["few events", "no events", "separation", "stuck"])
def test_either_the_cause_or_a_released_agent_s_words_raise_the_caution(name):
    for change in (reworded, as_released):
        (caveat,) = caveats(name, change)
        assert "Choosing sources by their response" in caveat
    assert not caveats(name, lambda answer: reworded(as_released(answer)))


def test_a_source_that_is_left_out_for_its_rows_raises_no_such_caution():
    assert not caveats("few rows", as_released)


def test_a_changed_file_is_known_by_its_type_or_by_a_released_agent_s_words():
    said = "Hill's file changed while the study was running, and two versions cannot be mixed."
    assert type(Failure("FederationError", 4, said).error("Hill")) is FileChangedError
    assert type(Failure.of("Hill", FileChangedError("other words")).error("Hill")) is FileChangedError
    assert type(Failure.of("Hill", FederationError("other words")).error("Hill")) is FederationError
