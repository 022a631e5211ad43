"""Who should be vaccinated first, and does the answer change when people relax as coverage grows?

python -m inference policy_age_priority [--region italy] [--speed 0.005]
"""

import argparse
from pathlib import Path

import vaxjax as vx
from inference._policies import optimised

OUT = Path("results", "policy_age_priority")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--region", default="italy")
    parser.add_argument("--speed", type=float, default=0.005, help="Doses a day for each person.")
    given = parser.parse_args()
    for relax_rate in (0, 1, 10):
        model = vx.models.AgePriority(region=given.region, rollout_speed=given.speed, relax_rate=relax_rate)
        optimised(OUT / f"{Path(given.region).name}-relax-{relax_rate}", model, minimise="deaths", rollout={})


if __name__ == "__main__":
    main()
