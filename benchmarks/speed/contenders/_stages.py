"""What the fixed-step contenders share: inputs by half step, worked out once, and threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace as Case

import numpy as np
from scipy.stats import norm


def by_half_step(case: Case) -> np.ndarray:
    """A row for each half step: four contact weights, the gate, the variant's seeding, then doses by age."""
    times = np.arange(case.start, case.end + case.step / 4, case.step / 2)
    noons = case.start + 0.5 + np.arange(len(case.daily_inputs))
    inputs = np.array([np.interp(times, noons, column) for column in case.daily_inputs.T])
    gate, seeding = (
        norm.cdf(times + case.start_shift_days),
        case.variant_seed * norm.pdf(times - case.variant_time),
    )
    return np.ascontiguousarray(np.vstack([inputs[:4], gate, seeding, inputs[4:]]).T)


def constants(case: Case) -> np.ndarray:
    if case.size == "small":
        rates = (
            case.vaccination_rate,
            case.vaccine_waning_rate,
            case.natural_waning_rate,
            1 / case.infectious_days,
        )
        return np.array([case.ve_infection, *rates, 1 - case.restriction, 1 - case.pass_restriction])
    leaks = [
        1 - getattr(case, f"{strain}ve_{end}")
        for end in ("infection", "death")
        for strain in ("", "variant_")
    ]
    rates = 1 / case.latent_days, 1 / case.variant_latent_days, 1 / case.infectious_days
    return np.array([*rates, *leaks, case.variant_advantage, case.beta_per_r0])


def kept_steps(case: Case) -> np.ndarray:
    """After how many steps each output is read."""
    return np.round((case.output_times - case.start) / case.step).astype(np.int64)


def in_threads(batch: Callable[[np.ndarray], np.ndarray], size: int) -> Callable[[np.ndarray], np.ndarray]:
    """A sweep that gives `batch` a chunk of `size` points at a time, on every core allowed."""
    pool = ThreadPoolExecutor(len(os.sched_getaffinity(0)))
    return lambda thetas: np.concatenate(list(pool.map(batch, thetas.reshape(-1, min(size, len(thetas)), 2))))
