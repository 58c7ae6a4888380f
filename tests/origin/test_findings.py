import mcuq


def findings(inputs, y, **options):
    return " ".join(mcuq.Study(inputs=inputs, equations={"y": y}).run(trials=400_000, seed=1, **options).findings)


def test_the_leading_measurement_and_the_gain_from_halving_it():
    inputs = {"a": {"value": 10, "u": 0.3}, "b": {"value": 20, "u": 0.4, "description": "second gauge"}}
    text = findings(inputs, "a + b")
    assert "y is 30.00, with u = 0.50 and a 95 % interval of 29.02 to 30.98 by linear propagation." in text
    assert "improve is second gauge (b): it gives 64 %" in text
    assert "narrow the interval by about 28 %" in text  # 1 - sqrt(0.09 + 0.04) / 0.5


def test_a_failed_check_is_said_with_its_reason():
    text = findings({"x": {"value": 0, "u": 1}}, "x^2")
    assert "by Monte Carlo. Linear RSS gives 0.0, from 0.0 to 0.0. The result is flat" in text


def test_an_exact_result():
    assert findings({"x": 3}, "2 * x") == "y is 6, and none of the stated errors moves it."


def test_no_gain_from_halving_is_promised_for_a_nonlinear_result(studies):
    assert "halving" not in " ".join(mcuq.load(studies / "ishigami").run(trials=20_000, seed=1).findings)
