"""The parts of a model's page in the manual that are made by code: its diagram and its table."""

import jax.numpy as jnp
import pandas as pd

from vaxjax import plots
from vaxjax.models import BUILT_IN

from ._rows import as_markdown
from ._study import ROOT

_HEADING = "## Reproduced results\n"
# Offline, and with every flow that the model can have.
_DRAWN = {
    "age_priority": {"region": "example"},
    "two_strain": {"region": "example", "behaviour": "constant_all"},
}


def renew(name: str, table: pd.DataFrame) -> None:
    page = ROOT / f"docs/models/{name}.md"
    text = page.read_text(encoding="utf-8").partition(_HEADING)[0]
    source = f"`python -m benchmarks papers {name} --docs` writes this table and draws the figures."
    page.write_text(f"{text}{_HEADING}\n{source}\n\n{as_markdown(table)}", encoding="utf-8")
    page.with_suffix(".svg").write_bytes(diagram(name))


def diagram(name: str) -> bytes:
    model = BUILT_IN[name](**_DRAWN.get(name, {})).at(0.0)
    compartments = model.initial()
    state = {
        key: jnp.asarray(value)
        for key, value in {**compartments, **model.auxiliary(), "doses_given": 0.0}.items()
    }
    flows = [(flow.source, flow.target, flow.infection) for flow in model.flows(jnp.zeros(()), state)]
    infected = [
        key
        for strain in model.infected_compartments()
        for key in ([strain] if isinstance(strain, str) else strain)
    ]
    return plots.as_svg(plots.diagram(list(compartments), flows, infected))
