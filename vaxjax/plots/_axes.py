"""Axes for days and for amounts, and lines with their intervals."""

import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ._style import legend, pen, plain

_MOST_TICKS = 6


def line(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    *,
    band: tuple[ArrayLike, ArrayLike] | None = None,
    inner: tuple[ArrayLike, ArrayLike] | None = None,
    label: str | None = None,
    index: int = 0,
    **style: Any,
) -> None:
    """A line in the pen `index`, with `band` and `inner` shaded. `style` goes to `Axes.plot`."""
    style = {**pen(index), "linewidth": 1.7, **style}
    for low, high in (np.asarray(edges, float) for edges in (inner, band) if edges is not None):
        axes.fill_between(np.asarray(x), low, high, color=style["color"], alpha=0.2, linewidth=0)
    # A legend leaves out labels that start with an underscore.
    axes.plot(np.asarray(x), np.asarray(y, float), label=label and plain(label).lstrip("_"), **style)


def over_time(axes: Axes, origin: datetime.date | str | None, unit: str = "") -> None:
    """Finish a plot of amounts by day: both axes, and a legend if any line has a label."""
    time_axis(axes, origin)
    value_axis(axes, unit)
    legend(axes)


def time_axis(axes: Axes, origin: datetime.date | str | None = None) -> None:
    """Label an x axis that is in days, with dates if day 0 is `origin`. Call it after drawing."""
    axes.margins(x=0)
    if not origin:
        axes.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS - 1, integer=True, steps=[1, 2, 3, 5, 10]))
        axes.set_xlabel("Day")
        return
    origin = datetime.date.fromisoformat(str(origin)[:10])
    first, last = axes.get_xlim()
    dates = [origin + datetime.timedelta(day) for day in range(int(np.ceil(first)), int(last) + 1)]
    ticks, labels = _date_ticks(dates)
    axes.set_xticks([(date - origin).days for date in ticks], labels)


def value_axis(axes: Axes, unit: str = "", *, from_zero: bool = True) -> None:
    """Label the y axis with its unit and short numbers. Call it after drawing."""
    if from_zero and axes.dataLim.y0 >= -1e-6 * abs(axes.dataLim.y1):
        axes.set_ylim(0, 1.05 * axes.dataLim.y1 if 0 < axes.dataLim.y1 < np.inf else 1)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter(short_number)
    axes.set_ylabel(plain(unit[:1].upper() + unit[1:]))


def short_number(value: float, _place: object = None) -> str:
    """A tick label such as 250k. It serves as a formatter."""
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}"
    if 0 < abs(value) < 1e-3:
        return np.format_float_scientific(float(f"{value:.5g}"), trim="-", exp_digits=1)
    return f"{value:g}"


def _date_ticks(dates: list[datetime.date]) -> tuple[list[datetime.date], list[str]]:
    """Round dates. The year stands under the first, and wherever it changes."""
    firsts = [date for date in dates if date.day == 1]
    if len(firsts) < 3:
        step = next(days for days in (1, 2, 7, 14, 21) if len(dates) <= days * (_MOST_TICKS - 1))
        ticks = dates[::step]
        names = [f"{date.day} {date:%b}" for date in ticks]
    else:
        step = next(
            (months for months in (1, 2, 3, 6) if len(firsts) <= months * (_MOST_TICKS + 1)),
            12 * int(np.ceil(len(firsts) / 12 / _MOST_TICKS)),
        )
        ticks = [date for date in firsts if (12 * date.year + date.month - 1) % step == 0]
        names = [f"{date:%b}" for date in ticks]
    years = [None, *(date.year for date in ticks)]
    return ticks, [
        name if date.year == before else f"{name}\n{date.year}"
        for name, date, before in zip(names, ticks, years, strict=False)
    ]
