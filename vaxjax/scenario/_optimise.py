"""A scenario's `[optimise]` table. Its keys are the arguments of `vx.optimise`, which checks their values."""

from typing import Any

from ._table import Table


class Optimise(Table):
    minimise: Any = None
    limits: dict[str, Any] | None = None
    controls: dict[str, dict[str, Any]] | None = None
    rollout: dict[str, Any] | None = None
    priors: dict[str, str] | None = None
    cvar: float | None = None
    life_expectancy: Any = None
    trade_off: int | None = None
    starts: int | None = None
    draws: int | None = None
    test_draws: int | None = None
