"""The page's plots, as SVG data addresses. No text of the user's is drawn in them."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from evtcore import Floats, diagnostics
from evtcore.weissman import WeissmanFit

from ._subject import Filtered

Arguments = ParamSpec("Arguments")

_BLUE, _RED, _GREY = "#1f5fa8", "#c2410c", "#8a94a0"
_SERIES = (_BLUE, _RED, "#15803d", "#7e22ce")
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tailwatch",  # fixed element ids, so the same day gives the same file
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "text.usetex": False,
}


def _plot(draw: Callable[Concatenate[Axes, Arguments], None]) -> Callable[Arguments, str]:
    """Turn a function that draws on axes into one that returns an image's address."""

    @wraps(draw)
    def render(*arguments: Arguments.args, **options: Arguments.kwargs) -> str:
        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=(5.6, 3.0), layout="constrained")
            draw(figure.add_subplot(), *arguments, **options)
            svg = io.BytesIO()
            figure.savefig(svg, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    return render


@_plot
def over_time(
    axes: Axes, dates: np.ndarray, values: Floats, outliers: list[int], unit: str | None
) -> None:
    """Draw losses in a unit, or residuals (None), with their outliers ringed."""
    axes.plot(dates, values, color=_BLUE, linewidth=0.5)
    axes.plot(dates[outliers], values[outliers], "o", color=_RED, fillstyle="none")
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.set_ylabel("loss" if unit else "standardised residual")
    if unit == "log":
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))


@_plot
def mean_excess(axes: Axes, residuals: Floats, threshold: float, xi: float, sigma: float) -> None:
    """Draw the mean excess over each threshold, and the fitted GPD's line."""
    thresholds, means = diagnostics.mean_excess_curve(residuals)
    shown = thresholds >= min(float(np.median(residuals)), threshold)
    axes.plot(thresholds[shown], means[shown], ".", color=_BLUE, markersize=3)
    axes.axvline(threshold, color=_GREY, linestyle="--", label="threshold")
    if xi < 1.0 and shown.any():
        ends = np.array([threshold, thresholds[-1]])
        axes.plot(ends, (sigma + xi * (ends - threshold)) / (1.0 - xi), _RED, label="fitted GPD")
    axes.set(xlabel="threshold (residual)", ylabel="mean excess")
    axes.legend()


@_plot
def zipf(axes: Axes, residuals: Floats, threshold: float) -> None:
    """Draw the share of larger residuals against size, on logarithmic axes."""
    sizes, shares = diagnostics.zipf_curve(residuals)
    shown = slice((len(sizes) + 1) * 2 // 3)  # the smallest would stretch the axis over decades
    axes.loglog(sizes[shown], shares[shown], ".", color=_BLUE, markersize=3)
    if threshold > 0.0:
        axes.axvline(threshold, color=_GREY, linestyle="--", label="threshold")
        axes.legend()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.set(xlabel="residual", ylabel="share of days at or above it")


@_plot
def hill(axes: Axes, residuals: Floats, k: int, xi: float) -> None:
    """Draw Hill's estimate against k, beside the GPD's shape."""
    counts, estimates = diagnostics.hill_curve(residuals)
    shown = (counts >= 5) & (counts <= max(len(counts) // 2, 1.2 * k))
    axes.plot(counts[shown], estimates[shown], color=_BLUE, label="Hill")
    axes.axhline(xi, color=_RED, label="fitted GPD")
    axes.axvline(k, color=_GREY, linestyle="--", label=f"k = {k}")
    axes.set(xlabel="k, the number of largest residuals", ylabel="tail shape ξ")
    axes.legend()


@_plot
def quantile_quantile(axes: Axes, excesses: Floats, xi: float, sigma: float) -> None:
    """Draw the excesses against the fitted GPD's quantiles."""
    fitted, observed = diagnostics.qq_curve(excesses, xi, sigma)
    axes.axline((0.0, 0.0), slope=1.0, color=_RED, linewidth=1)
    axes.plot(fitted, observed, ".", color=_BLUE, markersize=5)
    axes.set(xlabel="fitted excess", ylabel="observed excess")


@_plot
def var_paths(axes: Axes, filtered: Filtered, fits: Sequence[WeissmanFit]) -> None:
    """Draw VaR against k, with each stable run thickened and k* marked."""
    for fit, colour in zip(fits, _SERIES, strict=False):
        k, var = fit.path.k, filtered.in_loss_units(fit.path.var)
        label = f"{fit.method}, {fit.rule}: k* = {fit.k}"
        axes.plot(k, var, color=colour, linewidth=0.9, label=label)
        if fit.path.stable_run:
            run = (k >= fit.path.stable_run[0]) & (k <= fit.path.stable_run[1])
            axes.plot(k[run], var[run], color=colour, linewidth=5, alpha=0.25)
        axes.plot(fit.k, filtered.in_loss_units(fit.var), "o", color=colour, markeredgecolor="w")
    if filtered.unit == "log":
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set(xlabel="k, the number of largest residuals", ylabel=f"{100 * fits[0].level:g}% VaR")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, fontsize=8.5)


@_plot
def ladder(axes: Axes, tests: diagnostics.ThresholdLadder) -> None:
    """Draw the Anderson-Darling p-values from the lowest threshold up, and each rule's stop."""
    axes.plot(tests.k, tests.p_value, ".-", color=_GREY)
    axes.axhline(tests.alpha, color="k", linewidth=0.8, linestyle=":")
    # Hollow marks of different sizes stay visible when rules agree.
    for i, (name, k) in enumerate(tests.stops.items()):
        axes.plot(
            tests.k[tests.k == k],
            tests.p_value[tests.k == k],
            "osD^"[i % 4],
            color=_SERIES[i % 4],
            fillstyle="none",
            markersize=(18, 13, 8, 6)[i % 4],
            clip_on=False,
            label=f"{name}: " + ("rejects all" if k is None else f"k = {k}"),
        )
    axes.invert_xaxis()
    axes.set(xlabel="k (the threshold rises to the right)", ylabel="p-value", ylim=(0.0, 1.0))
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, fontsize=8.5, markerscale=0.6
    )
