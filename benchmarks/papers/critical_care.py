"""Young, Xiao, Newcomb and Michael (2021). They published no numbers behind Figs. 2, 4 and 5."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import vaxjax as vx
from vaxjax.models import CriticalCare

from ._rows import Row, claim, close, unreproduced
from ._study import Study, grid_of

ADHERENCE = [0, 0.5, 0.8]
CAPACITY = 3e-4


def icu_curves(study: Study) -> Iterator[Row]:
    levels = {"no control": (0, 0), "vaccine": (0, 0.6), "measures": (0.8, 0), "both": (0.8, 0.6)}
    runs = {
        label: vx.simulate(CriticalCare(adherence=adherence, coverage=coverage), 200, tolerance=1e-8)
        for label, (adherence, coverage) in levels.items()
    }
    with study.figure("fig2", ["Demand for intensive care"], "Day", "Share of the population") as axes:
        for label, run in runs.items():
            axes["Demand for intensive care"].plot(run["I_c"], label=label)
    peaks = [float(run.outcomes["peak_icu"]) for run in runs.values()]
    yield unreproduced(
        "The exact curves", "a figure", "our own levels", "the text gives no adherence or coverage"
    )
    yield claim(
        "Peak with no control, vaccine, measures, both", "measures help most", peaks, np.diff(peaks) < 0
    )
    saved = study.saved("icu_curves").query("I_c > 1e-5")
    by_level = dict(zip(levels.values(), runs.values(), strict=True))
    ours = [np.asarray(by_level[row.adherence, row.coverage]["I_c"])[row.day] for row in saved.itertuples()]
    yield close(
        "ICU demand above 1e-5, against the authors' program", saved["I_c"], ours, 1e-5, relative=True
    )


def _closed_form(outcome: str, **values: object) -> pd.Series:
    return vx.sweep(CriticalCare(), values, [outcome])[outcome].to_series()


def critical_coverage(study: Study) -> Iterator[Row]:
    found = _closed_form("critical_coverage", adherence=np.linspace(0, 1, 101), susceptible_share=[1, 0.8])
    with study.figure("fig3_left", ["Critical coverage"], "Adherence", "Coverage") as axes:
        found.unstack().add_prefix("susceptible share ").plot(ax=axes["Critical coverage"], legend=False)
    yield close("Coverage needed with 100% and 80% susceptible", [0.8, 0.75], found[0.0].loc[[1, 0.8]], 0.01)


def critical_share(study: Study) -> Iterator[Row]:
    found = _closed_form("critical_susceptible_share", coverage=np.linspace(0, 1, 101), adherence=ADHERENCE)
    with study.figure("fig3_right", ["Critical susceptible share"], "Coverage", "Share") as axes:
        found.unstack().add_prefix("adherence ").plot(
            ax=axes["Critical susceptible share"], legend=False, ylim=(0, 1)
        )
    yield close("Share exposed for Rt of 1, with no control", 0.75, 1 - found[0.0, 0.0], 0.01)


def _swept(study: Study, figure: str, name: str, values: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Time to control and peak at the seed of the authors' programs, with a column for each adherence."""
    found = _solved(grid_of(initial_exposed=[0.001], adherence=ADHERENCE, **{name: values}))
    tables = {
        key: found.pivot(index=name, columns="adherence", values=key)
        for key in ("time_to_control", "peak_icu")
    }
    with study.figure(figure, tables, name, "") as axes:
        for key, table in tables.items():
            table.add_prefix("adherence ").plot(ax=axes[key], legend=False, logx=name == "vaccination_rate")
        axes["peak_icu"].axhspan(1e-4, CAPACITY, color="0.85")
    return tables["time_to_control"], tables["peak_icu"]


def _solved(table: pd.DataFrame) -> pd.DataFrame:
    defaults = CriticalCare()
    names = ("initial_exposed", "adherence", "coverage", "vaccination_rate")
    points = pd.DataFrame({name: table.get(name, getattr(defaults, name).item()) for name in names})
    return vx.sweep(
        defaults, outcomes=["time_to_control", "peak_icu"], points=points, tolerance=1e-6
    ).to_dataframe()


def _against_reference(study: Study, name: str) -> Iterator[Row]:
    saved = study.saved(name)
    found = _solved(saved)
    for key in ("time_to_control", "peak_icu"):
        yield close(f"`{key}` at both seeds", saved[key], found[key], 1e-4, relative=True, independent=True)


def by_coverage(study: Study) -> Iterator[Row]:
    time, peak = _swept(study, "fig4", "coverage", np.linspace(0, 1, 101))
    kept = time.iloc[-1] / time.iloc[0]
    holds = [abs(kept[0] - 1) < 0.25, abs(kept[0.5] - 1) < 0.25, kept[0.8] < 0.25]
    yield claim(
        "Time to control, full over no coverage, by adherence", "falls steeply only at 0.8", kept, holds
    )
    yield claim(
        "Peak, full over no coverage", "always falls", peak.iloc[-1] / peak.iloc[0], peak.diff()[1:] < 0
    )
    needed = [(peak[level] < CAPACITY).idxmax() for level in (0.5, 0.8)]
    holds = [peak[0].min() > CAPACITY, needed[0] > 0.95, 0 < needed[1] < 0.5]
    yield claim(
        "Coverage for a peak within capacity, adherence 0.5 and 0.8", "needs high adherence", needed, holds
    )
    yield from _against_reference(study, "sweep_coverage")


def by_speed(study: Study) -> Iterator[Row]:
    time, peak = _swept(study, "fig5", "vaccination_rate", np.geomspace(1e-3, 1, 61))
    change = (time.iloc[-1] / time.iloc[0])[[0, 0.8]]
    yield claim(
        "Time to control, fast over slow, adherence 0 and 0.8",
        "grows, falls",
        change,
        [change[0] > 1 > change[0.8]],
    )
    yield unreproduced(
        "Time to control at adherence 0.5 and rates 0.001, 0.03, 0.1 and 1",
        "grows",
        np.interp([1e-3, 0.03, 0.1, 1], time.index, time[0.5]),
        "it grows overall but dips, and falls at the printed seed",
    )
    yield claim("Peak, fast over slow", "always falls", peak.iloc[-1] / peak.iloc[0], peak.diff()[1:] < 0)
    needed = np.array([CriticalCare(adherence=level).critical_coverage() for level in ADHERENCE])
    yield claim(
        "Critical coverage by adherence", "0.6 is enough only at 0.8", needed, (needed < 0.6) == [0, 0, 1]
    )
    rates = [(peak[level] < CAPACITY).idxmax() for level in (0.5, 0.8)]
    yield claim(
        "Rate for a peak within capacity, adherence 0.5 and 0.8",
        "slow needs 0.8",
        rates,
        rates[0] > 0.02 > rates[1],
    )
    yield from _against_reference(study, "sweep_vaccination_rate")


ITEMS = {
    "1. Fig. 2": icu_curves,
    "2. Fig. 3, left": critical_coverage,
    "3. Fig. 3, right": critical_share,
    "4. Fig. 4": by_coverage,
    "5. Fig. 5": by_speed,
}
