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
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace as Case

import numpy as np

PRIORS = {"r0": (0.3, 0.3), "initial_infected": (-6.0, 1.0)}


def timed(work: Callable[[], dict]) -> tuple[dict, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def with_vaxjax(case: Case, counts: np.ndarray) -> tuple[dict, float]:
    import vaxjax as vx

    from ._cases import model_of

    def sample(seed: int) -> dict:
        fit = vx.fit(
            model_of("large"),
            {"day": 7 * np.arange(len(counts)), "deaths": counts},
            priors={name: f"lognormal{shape}" for name, shape in PRIORS.items()},
            likelihood="poisson",
            seed=seed,
        )
        return {name: fit[name] for name in PRIORS}

    sample(0)
    return timed(partial(sample, 1))


def stock_chain(case: Case, counts: np.ndarray, core: int) -> tuple[dict, float]:
    os.sched_setaffinity(0, {core})
    import jax
    import numpyro
    from numpyro import distributions, infer

    from .contenders.with_diffrax import solver

    solve = solver(case, case.output_times)

    def model() -> None:
        theta = [numpyro.sample(name, distributions.LogNormal(*shape)) for name, shape in PRIORS.items()]
        weekly = jax.numpy.maximum(jax.numpy.diff(solve(jax.numpy.stack(theta))), 1e-6)
        numpyro.sample("deaths", distributions.Poisson(weekly), obs=counts)

    def sample(warmup: int, draws: int) -> dict:
        start = infer.init_to_value(values=dict(zip(PRIORS, case.theta, strict=True)))
        kernel = infer.NUTS(model, dense_mass=True, init_strategy=start)
        chain = infer.MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
        chain.run(jax.random.key(core))
        return jax.device_get(chain.get_samples())

    sample(1, 1)
    # NumPyro compiles again for each run, so the time of an empty run is taken off.
    _, compiling = timed(partial(sample, 1, 1))
    draws, seconds = timed(partial(sample, 150, 300))
    return draws, seconds - compiling


def with_stock(case: Case, counts: np.ndarray) -> tuple[dict, float]:
    """One chain a core, in processes: diffrax's adjoint fails under NumPyro's `pmap` of chains."""
    cores = os.sched_getaffinity(0)
    with ProcessPoolExecutor(len(cores)) as pool:
        chains, seconds = zip(*pool.map(partial(stock_chain, case, counts), cores), strict=True)
    return {name: np.stack([chain[name] for chain in chains]) for name in PRIORS}, max(seconds)


def main(side: str, case_file: str) -> None:
    case = pickle.loads(Path(case_file).read_bytes())
    counts = np.random.default_rng(0).poisson(np.diff(case.reference))
    draws, seconds = {"vaxjax": with_vaxjax, "stock": with_stock}[side](case, counts)
    from numpyro.diagnostics import effective_sample_size

    effective = min(float(effective_sample_size(values)) for values in draws.values())
    r0 = {"r0": draws["r0"].mean(), "r0_sd": draws["r0"].std()}
    print(json.dumps({"side": side, "seconds": seconds, "effective": effective, **r0}))


if __name__ == "__main__":
    main(*sys.argv[1:])
