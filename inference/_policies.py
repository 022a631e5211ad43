"""What the policy studies share: optimise, write the report and print its finding."""

import warnings
from pathlib import Path
from typing import Any

import vaxjax as vx


def optimised(folder: Path, model: vx.AbstractModel, **problem: Any) -> vx.Policy:
    print(f"\nOptimising {folder.name}", flush=True)
    with warnings.catch_warnings():
        # They are printed with the policy, and kept in its report.
        warnings.simplefilter("ignore", vx.VaxjaxWarning)
        policy = vx.optimise(model, **problem)
    vx.save_result(policy, folder)
    print(f"{policy}\nReport: {folder / 'report.html'}", flush=True)
    return policy
