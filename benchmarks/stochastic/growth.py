"""The daily growth rates of stochastic runs, beside those of Li and others (2025).

python -m benchmarks stochastic.growth
"""

import sys

import equinox as eqx
import numpy as np

import vaxjax as vx

AUTHORS = {1.2: 0.0301, 1.5: 0.0702, 2.0: 0.1259, 3.0: 0.2135}
ALLOWED = 0.001


def main() -> int:
    # So many people that none of these epidemics slows, in the weeks that the mix of ages takes to settle.
    region = vx.load_region("example")
    region = eqx.tree_at(
        lambda it: it.population, region, region.population * 1e13 / np.sum(region.population)
    )
    unchecked = {
        "npis": False,
        "hesitancy": 1.0,
        "initial_immune": 0.0,
        "variant_seed": 0.0,
        "variant_visitors": 0.0,
    }
    model = vx.models.TwoStrain(
        region=region, r0=1.0, initial_infected=1e-9, start_shift_days=56.0, **unchecked
    )
    per_r0, gaps = float(vx.reproduction_number(model)), []
    for number, theirs in AUTHORS.items():
        runs = vx.simulate_stochastic(
            model.replace(r0=number / per_r0), 64, 1, rates="probability", outcomes=[], trajectories=["I1"]
        )
        infectious = runs["I1"].mean(axis=0)
        ours = np.log(infectious[-1] / infectious[-15]) / 14
        gaps.append(abs(ours - theirs))
        print(f"R = {number}: {ours:.4f} a day, and the authors' program {theirs}")
    return int(max(gaps) > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
