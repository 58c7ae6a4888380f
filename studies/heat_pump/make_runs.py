"""Write runs.csv: synthetic readings of a brine-to-water heat pump on R134a, from a known truth plus random errors."""

from pathlib import Path

import numpy as np
from CoolProp.CoolProp import PropsSI

HEAT_LOSS = 0.07  # of the compressor's power, which leaves through its shell
EFFICIENCY = 0.68  # isentropic, of the work that reaches the refrigerant
REFRIGERANT_FLOW = 0.040  # kg/s
WATER_FLOW = 0.30e-3  # m³/s
WATER_PRESSURE = 2e5  # Pa
ZERO = 273.15  # K

generator = np.random.default_rng(1)
lines = ["run,p_low (bar),p_high (bar),T_suction (degC),T_liquid (degC),T_return (degC),flow (L/min),"]
lines[0] += "T_supply (degC),power (W)"
for run, (evaporating, condensing) in enumerate([(-3, 38), (-3, 48), (2, 58)], 1):
    low = PropsSI("P", "T", ZERO + evaporating, "Q", 1, "R134a")
    high = PropsSI("P", "T", ZERO + condensing, "Q", 0, "R134a")
    suction, liquid, back = evaporating + 7, condensing - 4, condensing - 9
    h1, s1 = PropsSI(["H", "S"], "T", ZERO + suction, "P", low, "R134a")
    h2 = h1 + (PropsSI("H", "P", high, "S", s1, "R134a") - h1) / EFFICIENCY
    heat = REFRIGERANT_FLOW * (h2 - PropsSI("H", "T", ZERO + liquid, "P", high, "R134a"))
    power = REFRIGERANT_FLOW * (h2 - h1) / (1 - HEAT_LOSS)
    density, h_back = PropsSI(["D", "H"], "T", ZERO + back, "P", WATER_PRESSURE, "Water")
    supply = PropsSI("T", "H", h_back + heat / (density * WATER_FLOW), "P", WATER_PRESSURE, "Water") - ZERO
    true = np.array([low / 1e5, high / 1e5, suction, liquid, back, WATER_FLOW * 6e4, supply, power])
    read = true + generator.normal(0, [0.01, 0.03, 0.15, 0.15, 0.02, 0.04, 0.02, 4])
    lines.append(",".join([str(run), *(f"{reading:.3f}" for reading in read)]))
    print(f"run {run}: COP {heat / power:.3f}, discharge {PropsSI('T', 'H', h2, 'P', high, 'R134a') - ZERO:.1f} °C")
Path(__file__).with_name("runs.csv").write_text("\n".join([*lines, ""]), "utf-8")
