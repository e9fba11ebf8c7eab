"""Drawing charts at the width of an IEEE column. Nothing here needs a display."""

import contextlib
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Circle

from ma_gym._formats.base.files import PathLike, atomic_path
from ma_gym._reports.charts import Chart, Curve, spans_decades
from ma_gym._reports.quantities import quantity_of
from ma_gym._reports.results import Evaluation, shown_label
from ma_gym._reports.statistics import as_arrays

COLUMN_WIDTH = 252 / 72.27  # inches: an IEEE column is 252 of TeX's points
_AXES_HEIGHT = 2.3  # inches, without the legend: about two thirds of the width
_LINE_HEIGHT = 0.155  # inches for a line of the legend
_LINE_CHARACTERS = 66  # that fit across a column
_HEIGHT_CHARACTERS = 44  # that fit along the y axis
_KEY_CHARACTERS = 11  # the room that a legend's key takes among them
_LABEL_LINES = 3  # a longer label is cut short, so that it leaves room for the axes
_LEGEND_ENTRIES = 40  # more would fill a page; the data files have all
_SWEPT_TICKS = 10  # up to this many, each swept value gets its own tick
# Below these ratios of its ends, a logarithmic axis has labels at 1, 2 and 5, or at even steps.
_FEW_DECADES = 100
_UNDER_A_DECADE = 5
_LONG_LABEL_BINS = 4  # the most gaps between ticks that leave room for labels such as 0.00125
_PLAIN_POWERS = (-3, 5)  # of ten, beyond which a linear axis has a common factor
_MARKERS_PER_CURVE = 7  # on a dense curve: enough to tell it from others, and few enough to see it
_PATHS_DRAWN = 10_000  # the strongest; more only cover each other
_FAINTEST_DB = -30  # the share of a link's power at which the colours end
_TINY = 1e-300  # keeps a link with no power from dividing by zero
_STYLE = {
    # The first font matches Times, and ships with Matplotlib.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "pdf.fonttype": 42,  # TrueType, since IEEE refuses Type 3
    "ps.fonttype": 42,
    "savefig.dpi": 220,  # for a PNG on a web page
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.0,
    "lines.markeredgewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.3,
}
# Okabe and Ito's palette survives colour blindness; markers and dashes tell curves apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_EDGE_BRIGHTNESS = 0.6  # of a marker's colour: dark enough to show its shape in grey
_WORD_WITH_MATH = re.compile(r"(?:\\.|\$(?:\\.|[^$\\])*\$|\S)+")  # spaces in `$…$` do not end it
_MATH_MARKUP = re.compile(
    r"(?<=\\)[A-Za-z]+|[$_^{}]"
)  # takes no room; a command counts as one sign
_MARKERS = "os^DvPX<>*p"
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 2)))


def _on_one_line(text: object) -> str:
    return "".join(" " if unicodedata.category(c).startswith("C") else c for c in str(text))


def fit_label(text: object, width: int = _LINE_CHARACTERS - _KEY_CHARACTERS) -> str:
    """The text in lines of `width` characters, escaped so that Matplotlib sees no mathematics."""
    printable = _on_one_line(text)
    lines = textwrap.wrap(printable, width)
    if len(lines) > _LABEL_LINES:  # keep the end, which marks a ceiling or failed episodes
        lines[_LABEL_LINES - 1 :] = ["…" + printable.rstrip()[1 - width :]]
    return "\n".join(lines).replace("$", r"\$")


def _users_label(text: str, has_math: bool, width: int = _LINE_CHARACTERS - _KEY_CHARACTERS) -> str:
    """`fit_label`, or with `has_math`, lines whose `$…$` Matplotlib is known to understand."""
    if not has_math or "$" not in text:
        return fit_label(text, width)
    line = _on_one_line(text)
    try:
        MathTextParser("path").parse(line)
    except (ValueError, RecursionError) as error:
        cause = str(error).strip().splitlines()[-1].partition(": ")[2].partition("  (at")[0]
        raise ValueError(
            f"the label '{line}' is not mathematics that Matplotlib can set"
            f"{f' ({cause})' if cause else ''}; correct it, or leave out --math"
        ) from None
    lines: list[str] = []
    for word in _WORD_WITH_MATH.findall(line):
        if lines and len(_MATH_MARKUP.sub("", f"{lines[-1]} {word}")) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)


def _axis_text(chart: Chart, name: str, users_text: str | None, width: int) -> str:
    """The label of the axis that shows `name`: the user's, or ours with its symbol in italics."""
    if users_text is not None:
        return _users_label(users_text, chart.math, width)
    quantity = chart.quantity(name)
    label = fit_label(quantity.label, width)
    if symbol := quantity.symbol:
        italic = f"${symbol[0]}_{symbol[1:]}$" if symbol[1:] else f"${symbol}$"
        label = re.sub(rf"(?<=,\s){symbol}\b", italic, label)
    return label


def _in_our_style() -> contextlib.AbstractContextManager[None]:
    """A block with our style, whatever the user's own settings of Matplotlib are."""
    return matplotlib.style.context(["default", _STYLE])


class _PaperFigure(Figure):
    """A figure that is saved in our style, since Matplotlib chooses a file's fonts only then."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _in_our_style():
            super().savefig(*args, **kwargs)


@contextlib.contextmanager
def paper_figure(size: tuple[float, float], layout: Any = "constrained") -> Iterator[Figure]:
    """Yield an empty figure of this size in inches. What the block draws has our style."""
    with _in_our_style():
        yield _PaperFigure(figsize=size, layout=layout)


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, and without the date, so that it has the same bytes each time."""
    undated = {"CreationDate": None} if Path(path).suffix.lower() == ".pdf" else {}
    with atomic_path(path) as temporary:
        figure.savefig(temporary, metadata=undated)


@contextlib.contextmanager
def _drawing(size: tuple[float, float], paths: Sequence[PathLike]) -> Iterator[Figure]:
    """Yield a `paper_figure`, and then save it to each path."""
    with paper_figure(size) as figure:
        yield figure
    for path in paths:
        save(figure, path)


def draw(charts: Sequence[Chart], *paths: PathLike) -> None:
    """Save charts of the same curves side by side, a column each, over one legend."""
    texts = [curve.legend or curve.label for curve in charts[0].curves] + list(charts[0].levels)
    labels = [_users_label(text, charts[0].math) for text in texts]
    if len(labels) > _LEGEND_ENTRIES:
        labels[_LEGEND_ENTRIES - 1 :] = [f"and {len(labels) - _LEGEND_ENTRIES + 1} more"]
    widest = max((len(line) for label in labels for line in label.split("\n")), default=0)
    fitting_columns = len(charts) * _LINE_CHARACTERS // (widest + _KEY_CHARACTERS)
    rows = math.ceil(len(labels) / max(fitting_columns, 1))
    legend_lines = rows + sum(label.count("\n") for label in labels)
    size = COLUMN_WIDTH * len(charts), _AXES_HEIGHT + _LINE_HEIGHT * legend_lines
    with _drawing(size, paths) as figure:
        panels = figure.subplots(1, len(charts), squeeze=False)[0]
        for axes, chart in zip(panels, charts, strict=True):
            keys = _draw_chart(axes, chart)[: len(labels)]  # the same in every panel
        if labels:
            columns = math.ceil(len(labels) / rows)
            blanks = ["."] * len(labels)  # a legend would leave out a label that starts with "_"
            legend = figure.legend(keys, blanks, loc="outside lower center", ncols=columns)
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)


def _draw_chart(axes: Axes, chart: Chart) -> list[Any]:
    """Draw the curves and levels, and return their lines, which are the legend's keys."""
    categories = None if chart.is_numeric else chart.x_values
    keys = []
    for i, curve in enumerate(chart.curves):
        style = _line_style(curve, i)
        # Where curves coincide, the first is on top: a paper lists its own method first.
        style["zorder"] = Line2D.zorder + (len(chart.curves) - i) / (2 * len(chart.curves))
        stagger = (i + 0.5) / len(chart.curves)
        if categories:  # the curves stand side by side, with nothing between categories to join
            x = np.array([categories.index(str(value)) for value in curve.x]) + (stagger - 0.5) / 3
        else:
            x = np.array(curve.x, float)
        if categories or (len(x) == 1 and chart.kind == "points"):
            style["linestyle"] = "none"
        keys.append(_draw_curve(axes, chart, curve, x, style, stagger))
    for i, level in enumerate(chart.levels.values()):
        keys.append(axes.axhline(level, color="black", linewidth=0.7, linestyle=_DASHES[1 + i % 4]))
    axes.set_xlabel(_axis_text(chart, chart.x, chart.xlabel, _LINE_CHARACTERS))
    axes.set_ylabel(_axis_text(chart, chart.y, chart.ylabel, _HEIGHT_CHARACTERS))
    _set_x_ticks(axes, chart)
    if chart.log_y:
        axes.set_yscale("log")
        _label_logarithmic(axes.yaxis)
    return keys


def _line_style(curve: Curve, position: int) -> dict[str, Any]:
    """Matplotlib's keywords for the curve at this position in its chart."""
    number = position if curve.style is None else curve.style
    colour = _COLOURS[number % len(_COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "markerfacecolor": "white" if curve.is_ceiling else colour,
        "markeredgecolor": _EDGE_BRIGHTNESS * np.array(to_rgb(colour)),
    }


def _draw_curve(
    axes: Axes, chart: Chart, curve: Curve, x: np.ndarray, style: dict[str, Any], stagger: float
) -> Any:
    """Draw a curve and its intervals, as `Chart.kind` says, and return its line.

    `stagger`, from 0 to 1, shifts the markers of a dense curve so that they hide no other's.
    """
    kind = chart.kind
    ci95 = np.nan_to_num(curve.ci95)
    if kind == "points":
        bars: dict[str, Any] = {"fmt": "none", "elinewidth": 0.6, "capsize": 1.5, "zorder": 1.5}
        if chart.intervals and ci95.any():
            axes.errorbar(x, curve.y, curve.ci95, ecolor=style["color"], **bars)
        return axes.plot(x, curve.y, **style)[0]
    if kind == "bands" and chart.intervals:
        axes.fill_between(x, curve.y - ci95, curve.y + ci95, color=style["color"], alpha=0.15, lw=0)
    every = max(len(x) // _MARKERS_PER_CURVE, 1)
    markers: tuple[float, float] = int(stagger * every), every
    if chart.log_x and every > 1:  # by length along the curve, since the points crowd to the right
        markers = stagger / _MARKERS_PER_CURVE, 1 / _MARKERS_PER_CURVE
    style = style | {"drawstyle": "steps-post" if kind == "stairs" else "default"}
    return axes.plot(x, curve.y, markevery=markers, **style)[0]


def _set_x_ticks(axes: Axes, chart: Chart) -> None:
    """Put a tick at each category, at each of a few swept values, or else at round numbers."""
    values = chart.x_values
    if not chart.is_numeric:
        width = max(_LINE_CHARACTERS // len(values) - 3, 4)
        axes.set_xticks(range(len(values)), [fit_label(value, width) for value in values])
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    _scale_x(axes, values, chart.log_x)
    is_swept = chart.kind == "points" and all(len(curve.x) > 1 for curve in chart.curves)
    if is_swept and 1 < len(values) <= _SWEPT_TICKS and _labels_are_apart(axes, values):
        axes.set_xticks(values, [f"{x:g}".replace("-", "−") for x in values])
        axes.minorticks_off()


def _scale_x(axes: Axes, values: Sequence[float], is_logarithmic: bool) -> None:
    """Give x its scale, and ticks at round numbers whose labels do not overlap."""
    if not is_logarithmic:
        if all(float(x).is_integer() for x in values):
            locator = ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
            axes.xaxis.set_major_locator(locator)
        elif np.ptp(values) < 1:
            axes.locator_params("x", nbins=_LONG_LABEL_BINS + 1)
        axes.ticklabel_format(axis="x", scilimits=_PLAIN_POWERS, useMathText=True)
    elif min(values) > 0:
        axes.set_xscale("log")
        _label_logarithmic(axes.xaxis)
    else:  # 0 stands a decade's width before the first decade
        first_decade = 10.0 ** math.floor(math.log10(min(x for x in values if x > 0)))
        axes.set_xscale("symlog", linthresh=first_decade)
        axes.autoscale_view()


def _label_logarithmic(axis: Axis) -> None:
    """Over few decades, give a logarithmic axis our labels, as Matplotlib's would overlap."""
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(ticker.NullFormatter())
    if high / low < _UNDER_A_DECADE:
        axis.set_major_locator(ticker.MaxNLocator(_LONG_LABEL_BINS, steps=[1, 2, 5, 10]))
    elif high / low < _FEW_DECADES:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if high / low < _FEW_DECADES:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def _labels_are_apart(axes: Axes, ticks: Sequence[float]) -> bool:
    """Whether the labels of these ticks would not touch, on an axis as wide as a column."""
    x = np.sort(axes.xaxis.get_transform().transform(np.array(ticks, float)))
    widest = max(len(f"{tick:g}") for tick in ticks)
    return bool(np.diff(x).min() / np.ptp(x) > (widest + 1) / _LINE_CHARACTERS)


def _worst_to_best(evaluation: Evaluation, metric: str) -> list[str]:
    """The policies that have the metric, or missed a target. Misses count before the objective."""
    objective = evaluation._objective if metric == "final_objective" else None
    sign = -1 if objective and objective.minimize else 1
    merits = {}
    for label, summary in evaluation.summary.items():
        mean = summary[metric]["mean"]
        missed = summary.get("missed", 0) if objective else 0
        if mean is not None or missed:
            merits[label] = -missed / summary["episodes"], sign * (mean or 0)
    return sorted(merits, key=merits.__getitem__)


def draw_ranking(evaluation: Evaluation, metric: str, path: PathLike) -> None:
    """Save the policies' metric with the best on top, beside the time each takes to decide."""
    summary = evaluation.summary
    labels = _worst_to_best(evaluation, metric)
    names = [fit_label(shown_label(label, summary[label])) for label in labels]
    means, ci95 = as_arrays([summary[label][metric] for label in labels])
    seconds = [summary[label]["seconds"]["mean"] for label in labels]
    rows = range(len(labels))
    ceilings = [row for row in rows if summary[labels[row]].get("ceiling")]
    lines = len(labels) * (1 + max((name.count("\n") for name in names), default=0))
    with _drawing((2 * COLUMN_WIDTH, 0.7 + 1.3 * _LINE_HEIGHT * lines), [path]) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        left.errorbar(means, rows, xerr=ci95, fmt="o", color=_COLOURS[0], capsize=2)
        left.plot(means[ceilings], ceilings, "o", color=_COLOURS[0], mfc="white", zorder=3)
        if evaluation.reference in labels:
            left.axvline(means[labels.index(evaluation.reference)], color="grey", linestyle="--")
        right.plot(seconds, rows, "s", c=_COLOURS[1])
        quantity = quantity_of(metric, evaluation._objective).label
        left.set(xlabel=fit_label(f"{quantity}, 95% interval"), ylim=(-0.6, len(labels) - 0.4))
        left.set_yticks(rows, names)
        right.set(xlabel=quantity_of("seconds").label)
        _scale_x(right, seconds, spans_decades(seconds))


def draw_directions(
    directions: Sequence[np.ndarray], powers: Sequence[np.ndarray], path: PathLike
) -> None:
    """Save a dot for each path's direction, coloured by its share of its link's power.

    Args:
        directions: [links,L,2], of the transmit side and of the receive side.
        powers: [links,L], likewise. Paths with no power are left out.
    """
    dot_style = {"s": 9, "lw": 0, "cmap": "viridis_r", "vmin": _FAINTEST_DB, "vmax": 0}
    with _drawing((2 * COLUMN_WIDTH, 0.9 * COLUMN_WIDTH), [path]) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, side, points, power in zip(panels, ("tx", "rx"), directions, powers, strict=True):
            shares = (power / np.maximum(power.sum(axis=1, keepdims=True), _TINY))[power > 0]
            strongest = np.argsort(shares)[-_PATHS_DRAWN:]
            x, y = points[power > 0][strongest].T
            decibels = 10 * np.log10(np.maximum(shares[strongest], _TINY))
            dots = axes.scatter(x, y, c=decibels, **dot_style)
            axes.add_patch(Circle((0, 0), 1, fill=False, color="grey", linewidth=0.6))
            axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
            axes.set(title=f"{side}_directions", xlabel="along the first axis of motion")
        panels[0].set(ylabel="along the second")
        figure.colorbar(dots, ax=panels, label="share of the link's power (dB)", shrink=0.85)
