"""Which pairs of restriction levels keep the epidemic down, and does a pass make that any cheaper?

python -m inference policy_vaccine_pass [--variant alpha]

R* must stay at or below 1 on every day of two years. The levels change every 60 days: one level for everyone,
and then a second one among pass holders. The cost is the mean of the two levels, which is an assumption.
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._policies import optimised

OUT = Path("results", "policy_vaccine_pass")
LEVEL = {"every_days": 60, "cost": "linear"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variant", default="delta")
    model = vx.models.VaccinePass(variant=parser.parse_args().variant)
    choices = {
        "no_pass": {"restriction": LEVEL | {"also": ["pass_restriction"]}},
        "pass": {name: LEVEL | {"weight": 0.5} for name in ("restriction", "pass_restriction")},
    }
    for name, controls in choices.items():
        problem = {"minimise": "cost", "limits": {"r_star": 1}, "days": 720, "starts": 4}
        optimised(OUT / f"{model.variant}-{name}", model, controls=controls, **problem)


if __name__ == "__main__":
    main()
