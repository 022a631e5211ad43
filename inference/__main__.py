"""`python -m inference [NAME]`: the papers' questions, answered by fits and policies."""

from pathlib import Path

from benchmarks._runner import run

if __name__ == "__main__":
    run(Path(__file__).parent)
