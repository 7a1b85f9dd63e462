"""A column that has a constant's name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhdc_core.errors import InputError
from mhdc_core.study.study import Study
from tests.core.data.rows.sites import build, patients, plan_of

FRAME = patients().assign(pi=np.linspace(0.3, 0.9, 60), TRUE=np.linspace(1, 2, 60), ok=True)


def plan_with(formula, target=FRAME, **keys):
    return Study.from_mapping({"formula": formula, **keys}, frames={"target": target, "S": FRAME}).plan


@pytest.mark.parametrize(
    ("term", "wanted"),
    [("I(x/pi)", FRAME.x / FRAME.pi), ("pi", FRAME.pi), ("I(x - TRUE)", FRAME.x - FRAME.TRUE)],
)
def test_the_column_wins(term, wanted):
    sample = build(plan_with(f"y ~ {term}"), FRAME)[2]
    assert_allclose(sample.terms[:, 1], wanted[sample.position])


def test_it_wins_in_every_key_and_even_if_only_a_source_has_it():
    plan = plan_with("I(y/pi) ~ x", patients(), covariates=["log(pi)", "pi"], where='pi > 0.5 or g == "pi"')
    assert (plan.formula, plan.covariates) == ("I(y/`pi`) ~ x", ("log(`pi`)", "pi"))
    assert plan.where == ('`pi` > 0.5 or g == "pi"',)


def test_an_angle_and_a_test_keep_their_constants():
    plan = plan_with("y ~ sin(x*pi/180) + I(x/pi)", where="ok == TRUE")
    assert (plan.formula, plan.where) == ("y ~ sin(x*pi/180) + I(x/`pi`)", ("ok == TRUE",))
    assert "is the constant" in build(plan, FRAME)[2].notes[0]


def test_a_site_whose_file_was_not_seen_asks_which_is_meant():
    with pytest.raises(InputError, match=r"S has a column called pi.*`pi`.* 3\.141592653589793\.") as caught:
        build(plan_of("y ~ I(x/pi)"), patients(), FRAME)
    assert caught.value.shareable == str(caught.value)
    for divisor, wanted in (("`pi`", FRAME.x / FRAME.pi), ("3.141592653589793", FRAME.x / np.pi)):
        sample = build(plan_of(f"y ~ I(x/{divisor})"), FRAME)[2]
        assert_allclose(sample.terms[:, 1], wanted[sample.position])
