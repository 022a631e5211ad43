"""Effective samples a second, on the same posterior and the same cores. Prints a line of JSON.

The data are the large model's weekly deaths with Poisson noise, and `r0` and the seed are fitted. Warm-up
counts, and compiling does not: each side runs once untimed. Both start from the best fit, and stock NumPyro
adapts a dense mass matrix.
"""

import json
import os
import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace as Case

import numpy as np

PRIORS = {"r0": (0.3, 0.3), "initial_infected": (-6.0, 1.0)}


def with_vaxjax(case: Case, counts: np.ndarray) -> Callable[[bool], dict]:
    import vaxjax as vx

    from ._cases import model_of

    def sample(is_timed: bool) -> dict:
        fit = vx.fit(
            model_of("large"),
            {"day": 7 * np.arange(len(counts)), "deaths": counts},
            priors={name: f"lognormal{shape}" for name, shape in PRIORS.items()},
            likelihood="poisson",
            seed=int(is_timed),
        )
        return {name: fit[name] for name in PRIORS}

    return sample


def with_stock(case: Case, counts: np.ndarray) -> Callable[[bool], dict]:
    import jax
    import numpyro
    from numpyro import distributions, infer

    chains = len(os.sched_getaffinity(0))
    numpyro.set_host_device_count(chains)
    from .contenders.with_diffrax import solver

    solve = solver(case, case.output_times)

    def model() -> None:
        theta = [numpyro.sample(name, distributions.LogNormal(*shape)) for name, shape in PRIORS.items()]
        weekly = jax.numpy.maximum(jax.numpy.diff(solve(jax.numpy.stack(theta))), 1e-6)
        numpyro.sample("deaths", distributions.Poisson(weekly), obs=counts)

    def sample(is_timed: bool) -> dict:
        start = infer.init_to_value(values=dict(zip(PRIORS, case.theta, strict=True)))
        kernel = infer.NUTS(model, dense_mass=True, init_strategy=start)
        warmup, draws = (150, 300) if is_timed else (1, 1)
        chains_run = infer.MCMC(
            kernel, num_warmup=warmup, num_samples=draws, num_chains=chains, progress_bar=False
        )
        chains_run.run(jax.random.key(1))
        return jax.device_get(chains_run.get_samples(group_by_chain=True))

    return sample


def main(side: str, case_file: str) -> None:
    case = pickle.loads(Path(case_file).read_bytes())
    counts = np.random.default_rng(0).poisson(np.diff(case.reference))
    sample, seconds = {"vaxjax": with_vaxjax, "stock": with_stock}[side](case, counts), []
    for is_timed in (False, True):
        began = time.perf_counter()
        draws = sample(is_timed)
        seconds.append(time.perf_counter() - began)
    from numpyro.diagnostics import effective_sample_size

    # NumPyro compiles again for each run, so the time of its empty run is taken off.
    spent = seconds[1] - (seconds[0] if side == "stock" else 0)
    effective = min(float(effective_sample_size(values)) for values in draws.values())
    print(
        json.dumps(
            {
                "side": side,
                "seconds": spent,
                "effective": effective,
                "r0": draws["r0"].mean(),
                "r0_sd": draws["r0"].std(),
            }
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
