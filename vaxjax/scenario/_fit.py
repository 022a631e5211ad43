"""The table `[fit]`. Its keys are the arguments of `vx.fit`."""

from typing import Any, Literal

from pydantic import Field, StrictFloat, StrictInt

from ._table import InputFile, Reading, Table

Prior = StrictInt | StrictFloat | str


class Drift(Table):
    every_days: float = Field(default=21, gt=0)
    step: float = Field(default=0.2, gt=0)


class FitTable(Table):
    data: InputFile | None = None
    read: Reading | None = None
    observe: str | list[str] = "deaths"
    likelihood: str | dict[str, str] = "negative_binomial"
    scale: str | dict[str, str] = "identity"
    reporting_fraction: Prior | dict[str, Prior] | None = None
    reporting_delay_days: Prior | dict[str, Prior] | None = None
    hold_out_weeks: int = Field(default=0, ge=0)
    method: Literal["nuts", "map", "prior", "abc"] = "nuts"
    loss: Literal["posterior", "wmape", "squared"] = "posterior"
    starts: int | None = None
    chains: int = 4
    warmup: int = 200
    draws: int | None = None
    algorithm: Literal["smc", "rejection"] | None = None
    particles: int | None = None
    distance: Literal["wmape", "mae", "rmse"] | None = None
    threshold: float | None = None
    budget: int | None = None
    device: str | None = None
    priors: dict[str, Prior] | None = None
    drift: dict[str, Drift] | None = None

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `vx.fit`."""
        drift = None if self.drift is None else {name: dict(walk) for name, walk in self.drift.items()}
        return dict(self) | {"drift": drift}
