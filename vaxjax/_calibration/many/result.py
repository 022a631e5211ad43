"""The result of `vx.fit` with `by`."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from ..._errors import InputError, unknown
from ..._model.model import AbstractModel, model_name
from ...data.tables.cells import as_text, clean
from ..result import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits(Mapping[str, Fit]):
    """A calibration for each series of a long table. `fits["north"]` is that series' `Fit`.

    It is a mapping over the series that could be fitted. Each table starts with a column named as `by`.

    **Attributes:**

    - `model`: The model as it was given.
    - `series`: A row for every series, with its `status`, its scores and diagnostics, and any `problems`.
        The status is `ok`, `untrusted`, or `failed` if there is no fit.
    - `estimates`, `fitted`: The tables of each `Fit`, end to end.
    - `pooled`: A row for each parameter in `pool`: its typical value with a 90% interval, the `spread` of
        the series on the unbounded scale of its prior, and the 90% interval for `another` series.
    - `diagnostics`: `converged`, which is true only if every series is `ok`, and how many are.
    - `problems`: Which series are not to be trusted. `warnings`: What else a reader must be told.
    - `settings`: The arguments, with defaults worked out.
    """

    model: AbstractModel
    _fits: dict[str, Fit]
    series: pd.DataFrame
    estimates: pd.DataFrame
    fitted: pd.DataFrame
    pooled: pd.DataFrame
    diagnostics: dict[str, Any]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def converged(self) -> bool:
        return self.diagnostics["converged"]

    @property
    def posterior(self) -> NoReturn:
        raise InputError(
            f'Each series has its own posterior. Choose one, as in `fits["{next(iter(self))}"]`.'
        )

    def __getitem__(self, label: Any) -> Fit:
        if (text := as_text(clean(label))) in self._fits:
            return self._fits[text]
        for reason in self.series.loc[self.series[self.settings["by"]] == text, "problems"]:
            raise _NoFit(f"`{text}` could not be fitted. {reason}")
        raise _NoFit(str(unknown("series", text, self._fits)))

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def plot(self) -> "Figure":
        """Draw each parameter's estimate in each series."""
        from ...plots import grid
        from ...plots._fits import estimate_panels

        return grid(estimate_panels(self.estimates, self.series))

    def to_pandas(self) -> pd.DataFrame:
        """A copy of `estimates`."""
        return self.estimates.copy()

    def _repr_html_(self) -> str:
        from ...plots import card

        title, tables = repr(self).partition("\n")[0], {"Pooled": self.pooled, "Estimates": self.estimates}
        return card(title, tables, self.plot(), self.warnings, self.problems)

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{count:,} {status}" for status, count in self.series["status"].value_counts().items()
        )
        title = f"Fits of {model_name(type(self.model))} by {self.diagnostics['method']}: {counts}"
        table = self.estimates.to_string(index=False, float_format="{:.4g}".format, max_rows=20)
        return "\n".join([title, table, *(f"Warning: {text}" for text in (*self.problems, *self.warnings))])


class _NoFit(InputError, KeyError):
    """A mapping's `get` and `in` look for a `KeyError`."""

    __str__ = Exception.__str__
