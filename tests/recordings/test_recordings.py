"""No number, message or task changes unless its recording is changed with it."""

import json

import numpy as np
import pytest

from tests.recordings.studies import CASES, FILE, platform, record

RECORDED = json.loads(FILE.read_text())


@pytest.mark.parametrize("case", CASES)
def test_a_study_gives_what_was_recorded(case):
    found, recorded = record(case), RECORDED[case]
    assert found["messages"] == recorded["messages"]
    assert list(found["numbers"]) == list(recorded["numbers"])
    for method, numbers in recorded["numbers"].items():
        errors = np.subtract(found["numbers"][method], numbers) / numbers[1]
        np.testing.assert_allclose(errors, 0, atol=1e-3, err_msg=method)
    if platform() == RECORDED["platform"]:
        # A result may gain parts.
        assert {part: found["digests"][part] for part in recorded["digests"]} == recorded["digests"]
