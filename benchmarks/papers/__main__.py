"""The results of the five papers, beside ours.

python -m benchmarks papers [MODEL ...]

The exit status is 1 if a result differs.
"""

import argparse
import importlib
import sys
import time
from pathlib import Path

from vaxjax.models import BUILT_IN

from . import _manual
from ._rows import DIFFERS, as_markdown
from ._study import ROOT, Study


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks papers", description=__doc__)
    parser.add_argument(
        "models", nargs="*", metavar="MODEL", help=f"any of {', '.join(BUILT_IN)}; default all"
    )
    parser.add_argument(
        "--out", type=Path, default=ROOT / "results/papers", help="for the figures and tables"
    )
    parser.add_argument(
        "--shared", type=Path, default=ROOT.parent / "shared", help="the authors' saved results"
    )
    parser.add_argument("--docs", action="store_true", help="also renew the manual's tables and diagrams")
    options = parser.parse_args()
    if stray := set(options.models) - set(BUILT_IN):
        parser.error(f"unknown model {stray.pop()}; choose from {', '.join(BUILT_IN)}")
    differs = False
    for name in options.models or BUILT_IN:
        began, study = time.process_time(), Study(name, options.out, options.shared)
        table = study.run(importlib.import_module(f"{__package__}.{name}").ITEMS)
        table.to_csv(study.folder / "results.csv", index=False)
        (study.folder / "results.md").write_text(as_markdown(table), encoding="utf-8")
        if options.docs:
            _manual.renew(name, table)
        verdicts = ", ".join(
            f"{count} {verdict}" for verdict, count in table["Verdict"].value_counts().items()
        )
        print(
            f"{name}: {verdicts}. {time.process_time() - began:.0f} s of CPU. See {study.folder}", flush=True
        )
        differs |= (table["Verdict"] == DIFFERS).any()
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
