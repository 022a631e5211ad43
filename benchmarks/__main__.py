"""`python -m benchmarks [NAME]`: checks of speed, of accuracy and against the papers."""

from pathlib import Path

from ._runner import run

if __name__ == "__main__":
    run(Path(__file__).parent)
