import datetime
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vaxjax import plots
from vaxjax.plots._layers import layered

NAMES = [f"C{index}" for index in range(20)]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.permutations(NAMES).map(lambda names: tuple(names[:2])), max_size=35, unique=True))
def test_no_box_overlaps_another_or_lies_on_an_arrow(edges):
    layout = layered(dict.fromkeys(NAMES, 0.5), edges)
    for (x, layer), (other_x, other_layer) in itertools.combinations(layout.places.values(), 2):
        assert layer != other_layer or abs(x - other_x) > 0.5
    for route in layout.routes.values():
        assert set(np.abs(np.diff([layer for _, layer in route]))) == {1}
        for (x, layer), (box_x, box_layer) in itertools.product(route[1:-1], layout.places.values()):
            assert layer != box_layer or abs(x - box_x) > 0.25


def test_the_diagram_shows_every_name_as_it_is_spelt():
    flows = [(None, "S", False), ("S", "$I^$", True), ("$I^$", "S", False)]
    image = plots.as_svg(plots.diagram(["S", "$I^$", "alone"], flows)).decode()
    assert all(f">{name}</text>" in image for name in ("S", "$I^$", "alone"))


@pytest.mark.parametrize("days", [1, 9, 45, 88, 210, 800, 20_000])
def test_date_ticks_are_few_and_stand_on_their_days(days):
    origin, axes = datetime.date(2020, 10, 5), plots.Figure().add_subplot()
    plots.line(axes, [0, days], [0, 1])
    plots.time_axis(axes, origin)
    assert 2 <= len(axes.get_xticks()) <= 7
    for day, label in zip(axes.get_xticks(), axes.get_xticklabels(), strict=True):
        assert f"{origin + datetime.timedelta(int(day)):%b}" in label.get_text()
