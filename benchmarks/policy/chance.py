"""Does a 95% chance constraint hold on 1,000 fresh draws, where the policy for the mean parameters fails?

    python -m benchmarks policy.chance [--seeds 0 1 2]

The problem is `icu_limit` with three uncertain parameters. The exit status is 1 unless the limit holds in 93%
to 98% of the fresh draws, and in under 80% for the policy optimised at the mean.
"""

import argparse
import sys
import warnings

import numpy as np

import vaxjax as vx

CAPACITY, DAYS = 3e-4, 364
CONTROLS = {"adherence": {"every_days": 14, "cost": "quadratic"}}


def drawn(random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    return {
        "transmission_rate": random.lognormal(np.log(0.76), 0.07, count),
        "initial_exposed": random.lognormal(np.log(0.001), 0.25, count),
        "ve_infection": random.uniform(0.85, 0.97, count),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    seeds, is_met, model = parser.parse_args().seeds, True, vx.models.CriticalCare()
    warnings.filterwarnings("ignore", "The policy may only push a wave")
    print("| Seed | Policy | Cost | Fresh draws within capacity |\n|---|---|---|---|")
    for seed in seeds:
        random = np.random.default_rng(seed)
        posterior, fresh = drawn(random, 2000), drawn(random, 1000)
        mean = model.replace(**{name: values.mean() for name, values in posterior.items()})
        often = {"peak_icu": {"at_most": CAPACITY, "chance": 0.95}}
        policies = {
            "95% chance": vx.optimise(model, CONTROLS, "cost", often, posterior, days=DAYS, seed=seed),
            "at the mean": vx.optimise(mean, CONTROLS, "cost", {"peak_icu": CAPACITY}, days=DAYS, seed=seed),
        }
        for name, policy in policies.items():
            planned = model.replace(adherence=policy.model.adherence)
            within = np.mean(vx.project(planned, fresh, DAYS, tolerance=1e-5).draws["peak_icu"] <= CAPACITY)
            print(f"| {seed} | {name} | {policy.outcomes['cost']:.4f} | {within:.1%} |", flush=True)
            is_met &= within < 0.8 if name == "at the mean" else 0.93 <= within <= 0.98
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
