"""Study files of format 1 open, mean what they meant, and give the released figures."""

import json
import tomllib

import pytest
from pytest import approx
from released_cases import (
    FROZEN_STUDIES,
    SEEDED_RUNS,
    STUDIES,
    invoke,
    library_versions,
    printed_json,
    released,
    seeded_run,
)
from released_figures import ROUNDING, assert_repeats, figures_of, reading_of
from released_schema import accepts, forms_by_path, words_defined, words_used


@pytest.mark.parametrize("name", FROZEN_STUDIES)
def test_a_released_study_and_its_variants_are_read_as_they_were(name):
    reading = reading_of(printed_json("check", STUDIES / f"{name}.toml"))
    for part, expected in released("readings")[name].items():
        close = [approx(item, rel=ROUNDING) if isinstance(item, float) else item for item in expected]
        assert reading[part] == close, part


def test_the_frozen_studies_use_every_released_key_and_choice():
    forms = released("schema")
    used = set()
    for name in FROZEN_STUDIES:
        used.update(words_used(tomllib.loads((STUDIES / f"{name}.toml").read_text(encoding="utf-8")), forms))
    assert words_defined(forms) - used == set()


def test_the_schema_accepts_all_that_the_released_one_did():
    _, printed, _ = invoke("schema")
    forms = forms_by_path(json.loads(printed))
    refused = [
        (path, earlier)
        for path, earlier_forms in released("schema").items()
        for earlier in earlier_forms
        if not any(accepts(form, earlier) for form in forms.get(path, ()))
    ]
    assert refused == []


@pytest.mark.parametrize("name", SEEDED_RUNS)
def test_a_seed_gives_the_released_figures(name):
    """NumPy and SciPy do not promise that a seed gives the same draws in another version."""
    same_draws = library_versions() == released("libraries")
    assert_repeats(figures_of(seeded_run(name)), released("figures")[name], same_draws=same_draws)
