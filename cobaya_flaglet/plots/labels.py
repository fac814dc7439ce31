"""The names, units and ticks that the figures share."""

import math
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike

Drawing = TypeVar("Drawing", bound=Callable[..., Figure])

WIDTH = 7.1  # inches: both columns of a journal page
SYMBOLS = {0: r"\kappa", 1: r"\mathcal{F}", 2: r"\gamma", 3: r"\mathcal{G}"}
_ROUND = {6: (1, 2, 3, 5), 12: (1, 2, 5), 60: (1, 3)}  # ticks in a decade, by the ratio of the limits
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.labelsize": 9,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.frameon": False,
}


def check_picture_name(path: PathLike) -> PathLike:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(
            f"Cannot tell the picture's format from the name {path}. End it in .png, .pdf or .svg."
        )
    return path


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def styled() -> ContextDecorator:
    """A decorator that sets the type sizes while a figure is built. Fonts are left to the user."""
    return cast(ContextDecorator, rc_context(_STYLE))


def mark_blinded(figure: Figure) -> Figure:
    figure.text(
        0.5, 0.5, "BLINDED", size=44, color="tab:red", alpha=0.2, rotation=25, ha="center", va="center"
    )
    return figure


def figure_of_data(draw: Drawing) -> Drawing:
    """A decorator that styles a figure of a data vector, and marks it if that is blinded."""

    @wraps(draw)
    def marked(data: Any, *args: Any, **kwargs: Any) -> Figure:
        figure = styled()(draw)(data, *args, **kwargs)
        return mark_blinded(figure) if data.blinded else figure

    return cast(Drawing, marked)


def unit(length: int, *spins: int) -> str:
    """A unit in brackets: Mpc to the power `length`, and 1/rad for each flexion."""
    powers = {"Mpc": length, "rad": -sum(spin % 2 for spin in spins)}
    parts = [f"{name}$^{{{power}}}$" for name, power in powers.items() if power]
    return f" [{' '.join(parts)}]" if parts else ""


def plain_log_ticks(axis: Axis) -> None:
    """A few round numbers, written out, on a logarithmic axis whose limits are set."""
    low, high = axis.get_view_interval()
    subs = next((subs for span, subs in _ROUND.items() if high < span * low), (1,))
    axis.set_major_locator(LogLocator(subs=subs, numticks=20))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def feature_names(statistic: Statistic, scales: Index, radii: Real, between: str = ", ") -> list[str]:
    """A name for each of these radial features, of each observable in turn."""
    several = len(statistic.spins) > 1
    kind = "bin {}" if statistic.basis.tomographic else "$j={}$"
    return [
        f"${SYMBOLS[spin]}$, " * several + f"{kind.format(j)}{between}$r={r:.0f}$ Mpc"
        for spin in statistic.spins
        for j, r in zip(scales, radii, strict=True)
    ]


def mean_multipoles(statistic: Statistic) -> Real:
    """The mean multipole of each window."""
    return statistic.elements()["ell"][:: statistic.pairs()[0].size]


def families(statistic: Statistic) -> dict[str, Index]:
    """The windows, grouped into runs that differ in angular scale alone, under a name for each run."""
    windows = statistic.windows
    keys = list(
        zip(windows.dtheta, windows.i2 - windows.i, windows.orientation, windows.orientation2, strict=True)
    )
    distinct = list(dict.fromkeys(keys))
    apart, crossed, *turned = np.any(distinct, axis=0)
    groups = {}
    for key in distinct:
        parts = {
            rf"$\Delta\theta={key[0]:g}^\circ$": apart,
            "$i'=i+1$" if key[1] else "$i'=i$": crossed,
            rf"turned ${key[2]:g}^\circ$, ${key[3]:g}^\circ$": any(turned),
        }
        name = ", ".join(text for text, shown in parts.items() if shown)
        groups[name] = np.flatnonzero([other == key for other in keys])
    return groups


def mark_windows(axis: Axis, statistic: Statistic, mode: str = "EE", most: int = 18) -> None:
    """Label an axis of elements by its windows' multipoles."""
    per, ells = statistic.pairs(mode)[0].size, mean_multipoles(statistic)
    shown = np.arange(0, ells.size, math.ceil(ells.size / most))
    axis.set_ticks((shown + 0.5) * per - 0.5, [f"{ell:.0f}" for ell in ells[shown]])
    axis.set_ticks(np.arange(ells.size + 1) * per - 0.5, minor=True)
    axis.set_tick_params(which="major", length=0, pad=5)
    axis.set_tick_params(which="minor", length=3)
    axis.set_label_text(r"elements, by their window's mean multipole $\bar\ell$")


def mark_families(axis: Axis, statistic: Statistic, mode: str = "EE") -> None:
    """If there are several families of windows, name each where it starts, opposite an axis of elements."""
    per, groups = statistic.pairs(mode)[0].size, families(statistic)
    if len(groups) > 1:
        across = axis is axis.axes.xaxis
        far = axis.axes.secondary_xaxis("top") if across else axis.axes.secondary_yaxis("right")
        starts = [members[0] * per - 0.5 for members in groups.values()]
        alignment = {"ha": "left", "rotation": 30, "rotation_mode": "anchor"} if across else {"va": "bottom"}
        far.set_ticks(starts, list(groups), fontsize=6, **alignment)
