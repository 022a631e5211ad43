"""A sweep, a fit's gradient and a policy's gradient, batched wide, on the CPU and on any GPU.

    python -m benchmarks speed.gpu [--width 4096]

It needs no data, only the extra `cuda`. The exit status is 1 if the devices disagree, or if there is no GPU.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import vaxjax as vx  # isort: skip
import jax
import numpy as np
from numpyro.infer.util import potential_energy

from vaxjax._control.problem.terms import LazyRun, Term
from vaxjax._solver.plan import first_plan
from vaxjax._sweep.refinement import Outcomes

_PERIODS = 13


def programs(width: int) -> dict[str, tuple[Callable, Any]]:
    """Each function of a batch, and `width` rows for it. They are what the tools run at each row."""
    model, random = vx.models.TwoStrain(region="example"), np.random.default_rng(0)
    kernel = Outcomes(("deaths", "peak_weekly_deaths"), None, 1e-4).kernel(model)
    weekly = np.diff(vx.simulate(model, outcomes=[])["deaths"][63::7]).round()
    density = vx.numpyro_model(
        model,
        {"day": 7 * np.arange(len(weekly)), "deaths": weekly},
        priors={"r0": "lognormal(0.3, 0.3)"},
        likelihood="poisson",
    )

    def point(r0: Any) -> Any:
        return kernel.at(model, {"r0": r0}, jax.random.key(0))["deaths"]

    def energy(log_r0: Any) -> Any:
        return potential_energy(density, (), {}, {"r0": log_r0})

    def harm(levels: Any) -> Any:
        restricted = model.replace(restriction=vx.Schedule(14.0 * np.arange(_PERIODS), levels))
        return Term("deaths").read(LazyRun(restricted, first_plan(model), 0.0))[0]

    r0 = float(model.values()["r0"]) * random.uniform(0.9, 1.1, width)
    return {
        "sweep": (jax.vmap(point), r0),
        "fit's gradient": (jax.vmap(jax.grad(energy)), np.log(r0)),
        "policy's gradient": (jax.vmap(jax.grad(harm)), random.uniform(0, 0.3, (width, _PERIODS))),
    }


def timed(function: Callable, rows: Any, device: Any) -> tuple[np.ndarray, float]:
    """The answer, and the seconds a row of the faster of two calls after the first."""
    compiled, times = jax.jit(function), []
    with jax.default_device(device):
        for _ in range(3):
            began = time.perf_counter()
            answer = np.asarray(compiled(rows))
            times.append(time.perf_counter() - began)
    return answer, min(times[1:]) / len(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--width", type=int, default=4096, help="rows in a batch on the GPU")
    width, cpu, device = parser.parse_args().width, jax.devices("cpu")[0], jax.devices()[0]
    agrees = device != cpu
    for name, (function, rows) in programs(width).items():
        # A CPU is fastest on a few rows at a time.
        expected, seconds = timed(function, rows[:8], cpu)
        print(f"{name}: {1e6 * seconds:,.0f} microseconds a row on one call to the CPU")
        if device != cpu:
            found, seconds = timed(function, rows, device)
            gap = np.abs(found[:8] - expected).max() / np.abs(expected).max()
            print(f"{name}: {1e6 * seconds:,.1f} on {device.device_kind}, which differs by {gap:.0e}")
            agrees &= gap < 1e-8
    if device == cpu:
        print("JAX found no GPU. Install the extra `cuda`, and check the driver.", file=sys.stderr)
    return int(not agrees)


if __name__ == "__main__":
    sys.exit(main())
