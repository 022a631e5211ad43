"""Labelled arrays in, figures out. Nothing here uses pyplot."""

from ._axes import line as line
from ._axes import over_time as over_time
from ._axes import short_number as short_number
from ._axes import time_axis as time_axis
from ._axes import value_axis as value_axis
from ._by_label import MOST_LABELS as MOST_LABELS
from ._by_label import by_label as by_label
from ._card import card as card
from ._diagram import diagram as diagram
from ._style import COLOURS as COLOURS
from ._style import GREY as GREY
from ._style import Figure as Figure
from ._style import Panel as Panel
from ._style import as_svg as as_svg
from ._style import grid as grid
from ._style import legend as legend
from ._style import plain as plain
from ._style import style as style
from ._trajectories import trajectories as trajectories
from ._trajectories import trajectory_panels as trajectory_panels
