import pytest
from pytest import approx

import mcuq

Z = 1.959963984540054
BASE = {"inputs": {"a": {"value": 1, "u": 3}, "b": {"value": 2, "u": 4}}, "equations": {"y": "a + b", "z": "2 * b"}}


def run(variants):
    return mcuq.Study(BASE, variants=variants).run(monte_carlo=False)


def test_a_chain_gives_a_waterfall_that_ends_with_the_study():
    result = run(
        {"second": {"after": "first", "inputs": {"b": {"u": 0}}}, "first": {"inputs": {"a": {"U": 15, "k": 2}}}}
    )
    (waterfall,) = result.waterfalls
    assert [step.name for step in waterfall.steps] == ["first", "second", ""]
    assert [step.half_width / Z for step in waterfall.steps] == approx([8.5, 7.5, 5])
    assert [step.change / Z for step in waterfall.steps[1:]] == approx([-1, -2.5])


def test_a_variant_that_leaves_the_headline_alone_is_shown_on_the_result_that_it_moves():
    result = run({"triple": {"title": "Tripled", "equations": {"z": "30 * b"}}})
    assert result.results[result.waterfalls[0].result].output == "z"
    assert any("“Tripled”, z is 60 ± 235, 15 times as wide" in finding for finding in result.findings)


def test_a_variant_can_remove_a_key():
    study = mcuq.Study(BASE, variants={"exact": {"remove": ["inputs.a.u"]}})
    assert study.variant("exact").run(monte_carlo=False).get("y").linear.u == approx(4)


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ({"v": {"after": "w"}}, r'variants\.v\.after: there is no variant "w"'),
        ({"v": {"after": "w"}, "w": {"after": "v"}}, "in a circle"),
        ({"v": {"remove": ["inputs.c"]}}, r'variants\.v\.remove: the study has no key "inputs\.c"'),
        ({"v": {"inputs": {"a": {"uu": 1}}}}, r"variants\.v: inputs\.a\.uu: unknown key"),
    ],
)
def test_a_bad_variant_is_named(variants, message):
    with pytest.raises(mcuq.StudyError, match=message):
        run(variants)
