"""What all plots share. Nothing here changes Matplotlib's settings."""

import colorsys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from itertools import chain, count
from types import MappingProxyType
from typing import Any, TypeVar, cast

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from mmcell.errors import InputError

Plot = TypeVar("Plot", bound=Callable[..., Any])

SCHEME_COLORS: Mapping[str, str] = MappingProxyType(
    {
        "covariance-jsdm": "#0072b2",
        "jsdm": "#e69f00",
        "full-csit": "#009e73",
        "type2": "#cc79a7",
        "adaptive": "#d55e00",
        "predictive": "#000000",
        "type2-r16": "#882255",
        "type2-r17": "#56b4e9",
        "type2-r18": "#7f5fd0",
        "type1": "#a6a600",
        "beam-sweep": "#5f6b7a",
    }
)
"""Each scheme's colour in every plot. Readers with a colour deficiency can tell them apart."""

_VARIANT_COLORS = ("#332288", "#44aa99", "#e7298a", "#8c510a", "#b0b0b0", "#ff9da7", "#004d40", "#bbcc33", "#661100")

INK, GREY, PALE = "#222222", "#777777", "#c8c8c8"


def colors_of(schemes: Iterable[str]) -> dict[str, str]:
    """The built-in schemes' colours, and one for each variant among `schemes`, in the order of their first mention."""
    variants = [name for name in dict.fromkeys(schemes) if name not in SCHEME_COLORS]
    more = (to_hex(colorsys.hsv_to_rgb(0.618 * number % 1, 0.8, 0.6)) for number in count())
    return {**SCHEME_COLORS, **dict(zip(variants, chain(_VARIANT_COLORS, more), strict=False))}


def draws(kind: type) -> Callable[[Plot], Plot]:
    """Makes a plot refuse a first argument of another kind, such as a sweep in place of a run."""

    def checking(plot: Plot) -> Plot:
        @wraps(plot)
        def checked(*arguments: Any, **options: Any) -> Any:
            if arguments and not isinstance(arguments[0], kind):
                raise InputError(
                    f"{plot.__name__} draws a {kind.__name__}, not a {type(arguments[0]).__name__}. mmcell.run gives a "
                    "Result, mmcell.sweep a Study, and mmcell.load opens the folder of either"
                )
            return plot(*arguments, **options)

        return cast(Plot, checked)

    return checking


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def legend(ax: Axes, handles: Sequence[Artist] | None = None, columns: int = 3) -> None:
    """A legend above the axes, where it hides no data."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.0,
        )


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def say(ax: Axes, text: str) -> Axes:
    """Explain why axes are empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
    return ax
