"""Each released warning code is still given for its cause."""

import pytest
from released_cases import released
from released_warnings import CASES, codes_drawn, register_models


@pytest.fixture(scope="module", autouse=True)
def _models():
    register_models()


@pytest.mark.parametrize("codes", CASES)
def test_a_released_cause_draws_its_code(codes, tmp_path):
    assert set(codes.split()) <= codes_drawn(CASES[codes], tmp_path)


def test_every_released_code_has_a_case():
    assert {code for codes in CASES for code in codes.split()} == set(released("warning_codes"))
