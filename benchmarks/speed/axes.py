"""Time and memory of `vaxjax run` as places and stages grow, with Rt, the report and nothing cached."""

import argparse
import tempfile
from pathlib import Path

from ._process import python

MODELS = Path(__file__).with_name("_many_places.py")
COMMAND = "from vaxjax.cli import main; main()"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", type=int, nargs="+", default=[10, 100, 1000])
    cases = [(f"SIR, {stages} stage(s)", "SIR", {"STAGES": stages}, []) for stages in (1, 4, 60)]
    for places in parser.parse_args().places:
        sizes = {"PLACES": places, "AGES": 16}
        cases.append((f"{places:,} places, 16 ages", "Places", sizes, []))
        cases.append(("  with travel", "Places", sizes, ["--set", "travel=true"]))
    first = None
    for name, model, sizes, flags in cases:
        with tempfile.TemporaryDirectory() as folder:
            variables = {key: str(size) for key, size in sizes.items()} | {"VAXJAX_COMPILE_CACHE": "0"}
            done = python("-c", COMMAND, "run", f"{MODELS}:{model}", *flags, "--out", folder, **variables)
        first = first or done.seconds
        print(
            f"{name:24} {done.seconds:7.1f} s {done.seconds / first:6.1f} times {done.megabytes:8,.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    main()
