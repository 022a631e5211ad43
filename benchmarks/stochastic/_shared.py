"""The authors' data and results, which lie beside the checkout."""

import os

from ..papers._study import ROOT, Study


def study_of(model: str) -> Study:
    study = Study(model, ROOT / "results/stochastic", ROOT.parent / "shared")
    if (study.shared / "data").is_dir():
        os.environ.setdefault("VAXJAX_DATA", str(study.shared / "data"))
    return study
