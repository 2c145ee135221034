"""Do fits recover CPUE effects, and growth from tags, from simulated data?

    python benchmarks/more_data.py [--replicates 200] [SCENARIO ...]

The records are drawn with none of the model's likelihood code. Each replicate is fitted from
rough starting values. The exit status is 1 if a scenario that the model describes has a bias of
more than three Monte Carlo standard errors, or a fit that does not converge.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from multirec.model.compiled import Model
from multirec.numerics.curvature import Curvature
from multirec.numerics.phases import fit_in_phases

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from records_study import (
    cpue_scenario,
    delta_lognormal,
    growth_scenario,
    negative_binomial,
    tweedie,
)

# Each scenario, and whether the fitted likelihood describes its data.
SCENARIOS = {
    "delta-lognormal": (partial(cpue_scenario, delta_lognormal, "lognormal"), True),
    "negative-binomial": (partial(cpue_scenario, negative_binomial, "negative_binomial"), True),
    "tweedie-as-delta": (partial(cpue_scenario, tweedie, "lognormal"), False),
    "increments": (partial(growth_scenario, False, "increment"), True),
    "individuals-as-increments": (partial(growth_scenario, True, "increment"), False),
    "individuals-by-age": (partial(growth_scenario, True, "age_based"), True),
}


def replicate(scenario, seed):
    """The truth, the estimates, their standard errors, and whether the fit converged."""
    spec, truth = SCENARIOS[scenario][0](np.random.default_rng(seed))
    model = Model(spec)
    bounds, places = (model.lower, model.upper), [model.names.index(name) for name in truth]
    fit = fit_in_phases(model.objective, model.hessian, model.start, *bounds, model.phases)
    variances = Curvature(fit.hessian, fit.free).variances(np.eye(len(fit.x))[places])
    return truth, fit.x[places], np.sqrt(variances), fit.converged


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", help=f"any of {', '.join(SCENARIOS)}")
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    if unknown := set(options.scenarios) - set(SCENARIOS):
        parser.error(f"no scenario is named {', '.join(unknown)}")
    columns = "scenario | parameter | true | bias | Monte Carlo SE | coverage | converged"
    print(f"| {columns} |\n|{' --- |' * 7}")
    failed = False
    for scenario in options.scenarios or SCENARIOS:
        runs = [replicate(scenario, seed) for seed in range(options.replicates)]
        estimates, errors, converged = (
            np.array(each) for each in list(zip(*runs, strict=True))[1:]
        )
        for i, (name, true) in enumerate(runs[0][0].items()):
            miss = estimates[:, i] - true
            error, covered = miss.std(ddof=1) / np.sqrt(len(miss)), abs(miss) < 1.96 * errors[:, i]
            cells = f"{true:g} | {miss.mean():+.2g} | {error:.2g} | {covered.mean():.0%}"
            print(f"| {scenario} | {name} | {cells} | {converged.sum()} |", flush=True)
            failed |= SCENARIOS[scenario][1] and (
                abs(miss.mean()) > 3 * error or not converged.all()
            )
    return int(failed)


if __name__ == "__main__":
    with threadpool_limits(1, user_api="blas"):
        sys.exit(main())
