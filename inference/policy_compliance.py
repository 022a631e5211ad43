"""Which behavioural interventions, and when, stop a rollout from causing more infections than it prevents?

python -m inference policy_compliance [--variants original alpha delta]

One intervention slows the loss of compliance among the unvaccinated. The other holds down the contacts of the
vaccinated. Each costs 1 at full strength, and a quarter at half strength: an assumption, not the paper's.
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._policies import optimised

OUT = Path("results", "policy_compliance")


def intervention(strongest: float, untouched: float) -> dict:
    cost = {"cost": "quadratic", "idle": untouched, "weight": (untouched - strongest) ** -2}
    return {"every_days": 20, "bounds": (strongest, untouched), **cost}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", nargs="+", default=["original", "alpha", "delta"])
    for variant in parser.parse_args().variants:
        model = vx.models.Compliance(variant=variant)
        strongest = {"compliance_loss_slope": 0.0, "vaccinated_contact_ratio": 1.0}
        controls = {
            name: intervention(value, float(model.values()[name])) for name, value in strongest.items()
        }
        problem = {"minimise": "cost", "limits": {"excess_infections": 0}, "trade_off": 6}
        optimised(OUT / variant, model, controls=controls, **problem)


if __name__ == "__main__":
    main()
