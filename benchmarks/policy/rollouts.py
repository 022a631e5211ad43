"""The optimised rollout beside the paper's three strategies and the best fixed age order, in six countries.

    python -m benchmarks policy.rollouts [--countries italy peru] [--speeds 0.001 0.01]

The best order comes from a separate search, without gradients, over queues that pass on what a group cannot
take. The exit status is 1 if the rollout has more deaths than a strategy, or 0.5% more than that order.
"""

import argparse
import itertools
import sys
from typing import Any

import vaxjax as vx  # isort: skip
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

COUNTRIES = ("italy", "canada", "serbia", "ukraine", "egypt", "peru")
STRATEGIES = ("oldest_first", "uniform", "young_adults_first")


class Queued(vx.models.AgePriority):
    """The paper's queue with each age group as its own tier, in the order of `rank`."""

    rank: vx.Scalar = vx.parameter(tuple(range(15, -1, -1)))

    def _vaccination(self, t: Any, y: Any) -> Any:
        waiting, tiny = jnp.maximum(y["S"] + y["S_nc"], 0), self._tiny()
        supply = (1 - self._wasted_share(t, y)) * self._supply(t)
        stock = self.dose_days * supply + tiny
        ahead = waiting @ (self.rank[:, None] < self.rank).astype(float)
        return -supply * jnp.exp(-ahead / stock) * jnp.expm1(-waiting / stock) / (waiting + tiny)


@eqx.filter_jit
def rough_deaths(model: Queued, ranks: Any) -> Any:
    def one(rank: Any) -> Any:
        run = vx.simulate(model.replace(rank=rank), outcomes=["deaths"], step=1.0, check=False)
        return run.outcomes["deaths"]

    return jax.lax.map(one, ranks)


def best_order(model: Queued) -> np.ndarray:
    """From three queues, move each group in turn to its best place, until no move helps."""
    groups, found = len(model.region.ages), []
    contacts = np.asarray(model.region.contacts).sum(axis=(0, 2))
    for order in (
        np.arange(groups)[::-1],
        np.argsort(-contacts),
        np.random.default_rng(0).permutation(groups),
    ):
        least, before = np.inf, None
        while before is None or least < before * (1 - 1e-5):
            before = least
            for group in order.copy():
                options = [np.insert(order[order != group], place, group) for place in range(groups)]
                deaths = np.asarray(rough_deaths(model, np.argsort(options, axis=1).astype(float)))
                order, least = options[deaths.argmin()], deaths.min()
        found.append((least, order))
    return min(found, key=lambda each: each[0])[1]


def exact_deaths(model: Queued) -> float:
    return float(vx.simulate(model, outcomes=["deaths"], tolerance=1e-6).outcomes["deaths"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--countries", nargs="+", default=COUNTRIES)
    parser.add_argument("--speeds", nargs="+", type=float, default=[0.001, 0.01])
    given, is_met = parser.parse_args(), True
    print("| Country | Speed | Deaths | Best strategy | Gain on it | Best fixed order | Gain on it |")
    print("|---|---|---|---|---|---|---|")
    for country, speed in itertools.product(given.countries, given.speeds):
        policy = vx.optimise(vx.models.AgePriority(region=country, rollout_speed=speed), rollout={})
        deaths = policy.comparison.set_index("policy")["deaths"]
        ours, named = deaths["optimised"], deaths[list(STRATEGIES)]
        queued = Queued(region=country, rollout_speed=speed)
        if not np.isclose(exact_deaths(queued), named["oldest_first"], rtol=1e-4):
            raise SystemExit("The separate search does not reproduce `oldest_first`.")
        fixed = exact_deaths(queued.replace(rank=np.argsort(best_order(queued))))
        strategy = f"{named.min():,.0f} (`{named.idxmin()}`) | {1 - ours / named.min():.1%}"
        print(
            f"| {country} | {speed:g} | {ours:,.0f} | {strategy} | {fixed:,.0f} | {1 - ours / fixed:.1%} |",
            flush=True,
        )
        is_met &= ours <= named.min() and ours <= 1.005 * fixed
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
