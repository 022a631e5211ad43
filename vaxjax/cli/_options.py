"""The argument and options that the main commands share. Give each option the default `None` or `False`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, a model id, or a built-in scenario's name.")
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter, or with dots any scenario key. Repeatable."),
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Where random numbers start. Default: 0.")]
Tolerance = Annotated[
    float | None, Option("--tolerance", metavar="X", help="The solver's accuracy goal. Default: 1e-4.")
]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="The result folder. Default: results/SCENARIO-COMMAND.")
]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
Days = Annotated[int | None, Option("--days", metavar="N", help="The length of a run. Default: the model's.")]
Stochastic = Annotated[
    int | None, Option("--stochastic", metavar="RUNS", help="Make this many random runs with whole people.")
]
Posterior = Annotated[
    Path | None, Option("--posterior", metavar="DIR", help="Use the draws in this fit's result folder.")
]
