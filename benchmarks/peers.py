"""The same problems in other packages, each by its documented way. They come with the extra `peers`."""

import numpy as np

MODEL = "(mr + dmr) * (1 + (rhoa - 1.2) * (1 / rhow - 1 / rhor)) - 100000"
NORMAL = {"mr": (100000, 0.05), "dmr": (1.234, 0.02)}
RECTANGULAR = {"rhoa": (1.2, 0.1), "rhow": (8000, 1000), "rhor": (8000, 50)}


def metrolopy(trials: int) -> list[list[float]]:
    import metrolopy as uc

    mr, dmr = (uc.gummy(value, u) for value, u in NORMAL.values())
    air, weight, standard = (uc.gummy(uc.UniformDist(center=c, half_width=a)) for c, a in RECTANGULAR.values())
    dm = (mr + dmr) * (1 + (air - 1.2) * (1 / weight - 1 / standard)) - 100000
    dm.p, dm.cimethod = 0.95, "symmetric"
    dm.sim(trials)
    return [[float(figure) for figure in (dm.xsim, dm.usim, *dm.cisim)]]


def suncal(trials: int) -> list[list[float]]:
    import suncal

    model = suncal.Model(f"dm = {MODEL}")
    for name, (value, u) in NORMAL.items():
        model.var(name).measure(value).typeb(std=u)
    for name, (value, half_width) in RECTANGULAR.items():
        model.var(name).measure(value).typeb(dist="uniform", a=half_width)
    result = model.monte_carlo(samples=trials)
    ends = result.expanded(conf=0.95)["dm"]
    return [[float(figure) for figure in (result.expected["dm"], result.uncertainty["dm"], ends.low, ends.high)]]


def openturns(trials: int) -> list[list[float]]:
    import openturns as ot

    marginals = [ot.Normal(*stated) for stated in NORMAL.values()]
    marginals += [ot.Uniform(c - a, c + a) for c, a in RECTANGULAR.values()]
    sample = ot.SymbolicFunction([*NORMAL, *RECTANGULAR], [MODEL])(ot.JointDistribution(marginals).getSample(trials))
    ends = sample.computeQuantilePerComponent([0.025, 0.975])
    return [[sample.computeMean()[0], sample.computeStandardDeviation()[0], ends[0, 0], ends[1, 0]]]


def salib(samples: int) -> list[list[float]]:
    """First-order and total indices of the Ishigami function, and the half-widths of their 95 % intervals."""
    from SALib.analyze import sobol as analyse
    from SALib.sample import sobol as sample

    problem = {"num_vars": 3, "names": ["x1", "x2", "x3"], "bounds": [[-np.pi, np.pi]] * 3}
    x1, x2, x3 = sample.sample(problem, samples, calc_second_order=False, seed=1).T
    found = analyse.analyze(problem, np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2, False, seed=1)
    return [found[name].tolist() for name in ("S1", "ST", "S1_conf", "ST_conf")]
