"""Several runs or settings on one pair of axes. A colour stands for a scheme, so a line style stands for the rest."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mmcell.results.plots.style import legend, literal
from mmcell.results.study import describe

_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vPX"
_LEGEND_LETTERS = 70


class Shared:
    """What the plots on one pair of axes have in common: the line styles that are left, and the legend's entries."""

    def __init__(self) -> None:
        self._styles: Iterator[tuple[Any, str]] = zip(cycle(_DASHES), cycle(_MARKERS))
        self.entries: dict[str, Artist] = {}

    def next_style(self) -> tuple[Any, str]:
        """Dashes and a marker that the axes do not have yet."""
        return next(self._styles)

    def show_legend(self, ax: Axes, handles: Sequence[Artist]) -> None:
        """Add entries to those of the earlier plots. Long ones get fewer columns."""
        for handle in handles:
            self.entries.setdefault(str(handle.get_label()), handle)
        longest = max(map(len, self.entries), default=0)
        legend(ax, list(self.entries.values()), columns=min(max(_LEGEND_LETTERS // (longest + 7), 1), 4))


# The entries are stand-ins that belong to no axes, so a closed figure is forgotten.
_SHARED: WeakKeyDictionary[Axes, Shared] = WeakKeyDictionary()


def shared(ax: Axes) -> Shared:
    """Call this before drawing: axes that are new, or have been cleared, start afresh."""
    if ax not in _SHARED or not ax.has_data():
        _SHARED[ax] = Shared()
    return _SHARED[ax]


def caption(*parts: str | Mapping[str, Any] | None) -> str:
    """A legend's text, from a scheme, a setting and the user's label, as far as there are any."""
    return literal(", ".join(describe(part) if isinstance(part, Mapping) else str(part) for part in parts if part))


def from_zero(ax: Axes) -> None:
    """Fit the y axis to all that has been drawn, from 0."""
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
