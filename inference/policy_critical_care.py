"""How many people must keep to social measures during a rollout, to keep intensive care within capacity?

python -m inference policy_critical_care

The paper holds adherence constant. Here it changes each fortnight: freely, then in four tiers, and then with
the transmission rate and the first cases known only roughly.
"""

from pathlib import Path

import vaxjax as vx
from inference._policies import optimised

OUT = Path("results", "policy_critical_care")
CAPACITY = 3e-4
ADHERENCE = {"every_days": 14, "cost": "quadratic"}


def main() -> None:
    model = vx.models.CriticalCare(initial_exposed=0.001)
    problem = {"minimise": "cost", "limits": {"peak_icu": CAPACITY}, "days": 364}
    optimised(OUT / "free", model, controls={"adherence": ADHERENCE}, trade_off=8, **problem)
    optimised(
        OUT / "tiers", model, controls={"adherence": ADHERENCE | {"tiers": [0, 0.3, 0.6, 0.9]}}, **problem
    )
    problem["limits"] = {"peak_icu": {"at_most": CAPACITY, "chance": 0.95}}
    priors = {"transmission_rate": "uniform(0.66, 0.86)", "initial_exposed": "loguniform(5e-4, 2e-3)"}
    optimised(OUT / "uncertain", model, controls={"adherence": ADHERENCE}, priors=priors, **problem)


if __name__ == "__main__":
    main()
