"""The wall superheat of Blake Naccarato's pool-boiling runs (softboiler/boilerdata), from the logged pressure."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mcuq

PropsSI = pytest.importorskip("CoolProp.CoolProp").PropsSI
PSI = 6894.757293168  # Pa
U_PRESSURE = 0.05  # psi, assumed

STUDY = f"""
[data.logs]
file = "curves/results_2022-09-14T{{run}}.csv"
keys = ["run", "row"]

[data.runs]
file = "published.csv"
keys = ["run"]
rename.run = {{ "2022-09-14 {{h}}:{{m}}:{{s}}" = "{{h}}-{{m}}-{{s}}" }}

[inputs]
P = {{ column = "Pcal", u = {U_PRESSURE}, per = [], assumed = true }}
wall = {{ column = "T_s", unit = "degC", u = 0.75 }}  # tests/series/test_boiler.py fits this from the same logs

[equations]
boiling = {{ expression = "fluid.saturation_temperature('Water', p=mean(last(P, 9), over='row'))", unit = "degC" }}
superheat = "wall - boiling"

[outputs]
superheat = {{}}
"""


def test_the_superheat_rests_on_the_logged_pressure(shared, tmp_path):
    folder = shutil.copytree(shared / "field/boiler", tmp_path / "boiler")
    folder.chmod(0o755)
    (folder / "study.toml").write_text(STUDY)
    result = mcuq.load(folder).run(trials=4000, seed=1, workers=1, origin=False)

    published = pd.read_csv(folder / "published.csv")
    boiling, above = (PropsSI("T", "P", (published.P.to_numpy() + step) * PSI, "Q", 0, "Water") for step in (0, 1e-3))
    u = np.hypot(0.75, (above - boiling) / 1e-3 * U_PRESSURE)
    rows = [result.get("superheat", run=run[-8:].replace(":", "-")) for run in published.run]
    assert [row.value for row in rows] == approx(published.T_s + 273.15 - boiling, abs=1e-6)
    assert [row.linear.u for row in rows] == approx(u, rel=1e-5)
    assert [row.monte_carlo.u for row in rows] == approx(u, rel=0.05)
    # The author's superheat is over one measured pool temperature, 97.85 °C, which is a little above saturation.
    assert [row.value for row in rows] == approx(published.DT.to_numpy(), abs=0.4)
