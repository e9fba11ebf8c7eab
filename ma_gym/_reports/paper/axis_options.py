"""A user's labels and scales for the axes of a report's figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ma_gym._checks import check_choice
from ma_gym._reports.charts import Chart
from ma_gym._reports.paper.figures import Figure

FIGURE_NAMES = ("sweep", "distribution", "user_rates", "convergence", "steps", "time", "learning")
_SCALES = ("linear", "log")
_AXIS_OPTIONS = ("xlabel", "ylabel", "xscale", "yscale")


@dataclass(frozen=True)
class AxisOptions:
    """The arguments of `ma_gym.report` that change how figures are drawn, and never their data.

    Each entry of the first four is FIGURE=VALUE, or a value for the sweep's or the only figure.
    """

    xlabel: Sequence[str] = ()
    ylabel: Sequence[str] = ()
    xscale: Sequence[str] = ()
    yscale: Sequence[str] = ()
    intervals: bool = True
    math: bool = False

    def flags(self) -> list[str]:
        """The same choices as words of a `ma-gym report` command."""
        words = []
        for option in _AXIS_OPTIONS:
            for entry in getattr(self, option):
                words += [f"--{option}", entry]
        if not self.intervals:
            words.append("--no-intervals")
        if self.math:
            words.append("--math")
        return words

    def apply(self, figures: Mapping[str, Figure], notes: list[str]) -> dict[str, Figure]:
        """The figures, by name, as these options draw them. It adds to `notes`."""
        changes: dict[str, dict[str, Any]] = {name: {} for name in figures}  # of each `Chart`
        for option in _AXIS_OPTIONS:
            for entry in getattr(self, option):
                name, value = _figure_and_value(option, entry, [*figures])
                if option.endswith("scale"):
                    scale = check_choice(option, value, _SCALES)
                    changes[name][f"log_{option[0]}"] = scale == "log"
                else:
                    changes[name][option] = value
        changed = {}
        for name, figure in figures.items():
            chart = replace(figure.chart, intervals=self.intervals, math=self.math, **changes[name])
            _check_scales(name, chart)
            if chart.log_y and chart.intervals and _has_interval_down_to_zero(chart):
                notes.append(
                    f"In figure_{name}, an interval that reaches 0 runs off the foot of the "
                    "logarithmic axis; the data files have its width."
                )
            changed[name] = figure._replace(chart=chart)
        return changed


def axis_entries(option: str, given: str | Mapping[str, str] | None) -> list[str]:
    """The entries of `AxisOptions` for a keyword in Python: a value, or values by figure."""
    if given is None:
        return []
    if isinstance(given, str):
        return [given]
    if not isinstance(given, Mapping):
        raise TypeError(f"{option} must be text, or a dict of texts by figure, not {given!r}")
    for name in given:
        check_choice(f"a figure of {option}", str(name).removeprefix("figure_"), FIGURE_NAMES)
    return [f"{name}={value}" for name, value in given.items() if value is not None]


def _figure_and_value(option: str, entry: str, made: Sequence[str]) -> tuple[str, str]:
    """Split an entry of `AxisOptions`. Its figure must be among those `made`."""
    prefix, equals, value = entry.partition("=")
    name = prefix.removeprefix("figure_")
    if not equals or name not in FIGURE_NAMES:
        name = made[0] if len(made) == 1 else "sweep"
        value = entry
    if name not in made:
        raise ValueError(
            f"--{option} {entry!r} is for figure_{name}, which these runs do not give; name one "
            f"of {', '.join(made)}, as in --{option} {f'{made[0]}={value}'!r}"
        )
    return name, value


def _check_scales(name: str, chart: Chart) -> None:
    """Refuse a logarithmic axis that has no place for some point. Along x, 0 has one."""
    if chart.log_x and not chart.is_numeric:
        raise ValueError(f"figure_{name} has categories along x; leave out its --xscale log")
    if chart.log_x and (min(chart.x_values) < 0 or max(chart.x_values) == 0):
        raise _no_place(name, "x", min(chart.x_values))
    first = 1 if chart.kind == "stairs" else 0  # stairs rise from 0, which is no observation
    heights = np.concatenate([curve.y[first:] for curve in chart.curves])
    if chart.log_y and (heights <= 0).any():
        raise _no_place(name, "y", np.nanmin(heights))


def _no_place(name: str, axis: str, value: float) -> ValueError:
    return ValueError(
        f"figure_{name} has {axis} = {value:g}, which a logarithmic axis cannot show; leave out "
        f"its --{axis}scale log"
    )


def _has_interval_down_to_zero(chart: Chart) -> bool:
    return any((curve.y <= curve.ci95).any() for curve in chart.curves)
