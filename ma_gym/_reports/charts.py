"""A figure as data, from which both its picture and its data files are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ma_gym._problem.objective import ObjectiveLabel
from ma_gym._reports.quantities import Quantity, quantity_of
from ma_gym._reports.statistics import Estimate, as_arrays

_TWO_DECADES = 100  # a linear axis still tells apart values that span less


@dataclass(frozen=True)
class Curve:
    """Points, with the half-width of each one's 95% interval, or NaN.

    Attributes:
        style: the number of its colour, marker and dashes; by default, its place in the chart.
        is_ceiling: whether its policy knew more than noisy pilots tell. Its markers are hollow.
        legend: what the picture calls it, if not `label`, which the data files have.
    """

    label: str
    x: Sequence[Any]
    y: np.ndarray
    ci95: np.ndarray
    style: int | None = None
    is_ceiling: bool = False
    legend: str | None = None

    @classmethod
    def of(cls, label: str, x: Sequence[Any], estimates: Sequence[Estimate]) -> "Curve":
        """The curve through an estimate at each x."""
        return cls(label, x, *as_arrays(estimates))


@dataclass(frozen=True)
class Chart:
    """Curves on one pair of axes.

    Attributes:
        x, y: the names of the two quantities, as the data files head them.
        kind: "points" have error bars, "bands" are too dense for them, and "stairs" have none.
        log_x, log_y: whether that axis is logarithmic.
        labels: each quantity or its words, by its name, where `quantity_of` does not know it.
        levels: horizontal lines, by label.
        objective: that of its problem, if it has a label.
        xlabel, ylabel: a user's text for that axis, which is shown as it is.
        intervals: whether the picture shows them. The data files always do.
        math: whether `$…$` is mathematics in the legend and in a user's text.
    """

    x: str
    y: str
    curves: Sequence[Curve]
    kind: Literal["points", "bands", "stairs"] = "points"
    log_x: bool = False
    labels: Mapping[str, Quantity | str] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)
    objective: ObjectiveLabel | None = None
    log_y: bool = False
    xlabel: str | None = None
    ylabel: str | None = None
    intervals: bool = True
    math: bool = False

    def quantity(self, name: str) -> Quantity:
        """The quantity with this name."""
        known = self.labels.get(name) or quantity_of(name, self.objective)
        return Quantity(known) if isinstance(known, str) else known

    @property
    def axis_labels(self) -> dict[str, str]:
        """The text on the axes, as "xlabel" and "ylabel"."""
        return {
            "xlabel": self.quantity(self.x).label if self.xlabel is None else self.xlabel,
            "ylabel": self.quantity(self.y).label if self.ylabel is None else self.ylabel,
        }

    @property
    def is_numeric(self) -> bool:
        """Whether every x is a number. Otherwise the x values are categories, known by text."""
        return all(is_number(x) for curve in self.curves for x in curve.x)

    @property
    def x_values(self) -> list[Any]:
        """The distinct x of all curves in order of first appearance; as text unless numeric."""
        values = [x for curve in self.curves for x in curve.x]
        return list(dict.fromkeys(values if self.is_numeric else map(str, values)))


def is_number(value: Any) -> bool:
    """Whether the value has a place on a numeric axis, which True and False have not."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def spans_decades(values: Sequence[float]) -> bool:
    """Whether the values are positive, and so far apart that their axis may be logarithmic."""
    return len(values) > 1 and min(values) > 0 and bool(max(values) >= _TWO_DECADES * min(values))


def is_geometric(values: Sequence[Any]) -> bool:
    """Whether three or more values span decades, and lie more evenly on a logarithmic axis."""
    if len(set(map(str, values))) < 3 or not all(is_number(x) and x > 0 for x in values):
        return False
    x = np.unique(np.array(values, float))
    # How uneven the gaps are on each kind of axis, as a share of its length.
    linear, logarithmic = (np.diff(ticks).std() / np.ptp(ticks) for ticks in (x, np.log(x)))
    return spans_decades(values) and bool(logarithmic < linear)
