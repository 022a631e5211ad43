"""What the calibration studies share: fits that are kept on disk, so that a stopped study resumes."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import vaxjax as vx

REGIONS = ("british_columbia", "lombardy", "london", "sao_paulo")
COUNTRIES = ("italy", "canada", "serbia", "ukraine", "egypt", "peru")
# The sampler's defaults were not tuned on this seed.
SEED = 4127


def fitted(folder: Path, model: vx.AbstractModel, **options: Any) -> vx.Result:
    """The fit in `folder`, made first if it is not there. Delete the folder to fit again."""
    if not (folder / "summary.json").exists():
        print(f"Fitting {folder}", flush=True)
        with warnings.catch_warnings():
            # Each result keeps its warnings, and the tables say whether it converged.
            warnings.simplefilter("ignore", vx.VaxjaxWarning)
            vx.save_result(vx.fit(model, seed=SEED, **options), folder)
    return vx.load_result(folder)


def interval(projection: Any, outcome: str) -> str:
    """A share as its median and 90% interval, in per cent."""
    found = projection.quantiles[outcome]
    return f"{100 * found['median']:.1f} ({100 * found['q05']:.1f} to {100 * found['q95']:.1f})"


def publish(rows: list[dict], path: Path) -> None:
    table = pd.DataFrame(rows)
    table.to_csv(path, index=False)
    print(f"\n{path}\n{table.to_string(index=False, float_format='{:.3f}'.format)}", flush=True)
