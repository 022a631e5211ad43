"""How many more deaths could the same doses, or a little more restriction, have averted if best placed?

python -m inference policy_two_strain [--region london] [--fit DIR]

Both answers use hindsight, and hold the fitted transmission as it was.
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import fitted
from inference._policies import optimised

OUT = Path("results", "policy_two_strain")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--region", default="london")
    parser.add_argument("--fit", type=Path, help="A fit's result folder. The default is to fit first.")
    given = parser.parse_args()
    model, name = vx.models.TwoStrain(region=given.region), Path(given.region).name
    fit = vx.load_result(given.fit) if given.fit else fitted(OUT / f"{name}-fit", model)
    controls = {"restriction": {"every_days": 14}}
    optimised(OUT / f"{name}-restriction", model, controls=controls, limits={"cost": 0.2}, posterior=fit)
    optimised(OUT / f"{name}-rollout", model, rollout={"every_days": 14}, posterior=fit)


if __name__ == "__main__":
    main()
