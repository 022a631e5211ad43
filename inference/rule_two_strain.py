"""After London's data end, how much restriction does reacting to weekly deaths save over a fixed plan?

python -m inference rule_two_strain [--fit DIR]

Transmission goes on drifting, and each review sees deaths that are a week old and as noisy as in the fit.
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._fits import fitted
from inference._policies import optimised

OUT = Path("results", "rule_two_strain")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", type=Path, help="A fit's result folder. The default is to fit first.")
    given = parser.parse_args()
    model = vx.models.TwoStrain(region="london")
    fit = vx.load_result(given.fit) if given.fit else fitted(OUT / "london-fit", model)
    review = {"start": "end_of_data", "every_days": 7, "react_to": "deaths", "delay_days": 7, "noise": True}
    optimised(
        OUT / "london-rule",
        model,
        controls={"restriction": review},
        minimise="cost",
        limits={"weekly_deaths": {"at_most": 150, "chance": 0.9}},
        posterior=fit,
        days=413,
        forecast=True,
        draws=40,
        starts=2,
    )


if __name__ == "__main__":
    main()
