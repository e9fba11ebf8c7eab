"""The chart of a sweep: one axis is x, and a policy has a curve for each value of the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ma_gym._experiments.playing.grids import is_option
from ma_gym._experiments.records.description import hashable
from ma_gym._experiments.records.ledger import Point, point_name
from ma_gym._problem.objective import ObjectiveLabel
from ma_gym._reports.charts import Chart, Curve, is_geometric, is_number
from ma_gym._reports.failures import FailureCount
from ma_gym._reports.quantities import JOINT_SETTINGS, Quantity, quantity_of
from ma_gym._reports.statistics import Estimate, as_arrays


class SweepResult(NamedTuple):
    """One policy's result at one point."""

    family: str  # the policy's label, less the options that are swept
    values: Mapping[str, Any]  # of the swept settings, and of its own swept options
    estimate: Estimate
    is_ceiling: bool  # whether it knew more than noisy pilots tell
    failures: FailureCount = FailureCount()
    style: int | None = None  # `Curve.style`, which holds unless a policy needs several curves


def common_objective(points: Iterable[Point]) -> ObjectiveLabel | None:
    """The label of the points' objective, if they all have the same."""
    labels = {point.objective for point in points}
    return labels.pop() if len(labels) == 1 else None


def common_metric(points: Sequence[Point]) -> str:
    """The points' metric or, where they differ in it or in its unit, one that all recorded."""
    metrics = {point.metric for point in points}
    if len({point.objective for point in points}) > 1:
        metrics.add("final_wsr")
    if len(metrics) == 1:
        return next(iter(metrics))
    return next((name for name in ("return", "mean_wsr") if name in metrics), "final_wsr")


def distinct_values(axis: str, swept: Iterable[Mapping[str, Any]]) -> list[Any]:
    """The values of an axis in order of first appearance, each once. They need not be hashable."""
    return list({hashable(row[axis]): row[axis] for row in swept if axis in row}.values())


def sweep_chart(
    results: Sequence[SweepResult], axis: str, metric: str, objective: ObjectiveLabel | None = None
) -> Chart:
    """The results against `axis`. `metric` names what their estimates are of."""
    x_values = distinct_values(axis, (result.values for result in results))
    if all(map(is_number, x_values)):
        x_values.sort()
    x_index = {hashable(x): i for i, x in enumerate(x_values)}
    tied = _axes_tied_to(axis, results)
    most_axes: dict[str, int] = {}  # among the results of each family
    for result in results:
        most_axes[result.family] = max(most_axes.get(result.family, 0), len(result.values))
    # By label, legend and axes, and then by the index of x.
    series: dict[tuple[str, ...], dict[int, SweepResult]] = {}
    for result in results:
        names = _curve_names(result, [axis, *tied], len(result.values) < most_axes[result.family])
        by_x = series.setdefault((*names, *sorted(map(_short_name, result.values))), {})
        if axis in result.values:
            by_x[x_index[hashable(result.values[axis])]] = result
        else:  # the axis is another policy's option, so this result holds at each of its values
            by_x |= dict.fromkeys(x_index.values(), result)
    curves = [_curve(label, legend, by_x, x_values) for (label, legend, *_), by_x in series.items()]
    if len({curve.style for curve in curves}) < len(curves):
        curves = [replace(curve, style=None) for curve in curves]
    labels = {axis: _joint_quantity([axis, *tied], results)}
    log_x = is_geometric(x_values)
    return Chart(axis, metric, curves, log_x=log_x, labels=labels, objective=objective)


def _joint_quantity(axes: Sequence[str], results: Sequence[SweepResult]) -> Quantity:
    """What axes that move together stand for. The first has its values along x."""
    first, *others = (quantity_of(name) for name in axes)
    if not others:
        return first
    rows = [[hashable(result.values.get(name)) for name in axes] for result in results]
    if frozenset(axes) in JOINT_SETTINGS and all(len(set(row)) == 1 for row in rows):
        return JOINT_SETTINGS[frozenset(axes)]
    return Quantity(f"{first.phrase}, and {' and '.join(other.words for other in others)} with it")


def _curve(
    label: str, legend: str, by_x: Mapping[int, SweepResult], x_values: Sequence[Any]
) -> Curve:
    """The curve of results by their index in `x_values`. Its label counts their failures."""
    indices = sorted(by_x)
    results = [by_x[i] for i in indices]
    is_ceiling = any(result.is_ceiling for result in results)
    failures = {id(result): result.failures for result in results}  # one may stand at several x
    marks = FailureCount.total(failures.values()).mark(" (ceiling)" if is_ceiling else "")
    means, half_widths = as_arrays([result.estimate for result in results])
    x = [x_values[i] for i in indices]
    return Curve(label + marks, x, means, half_widths, results[0].style, is_ceiling, legend + marks)


def _short_name(axis: str) -> str:
    """The name after any dot: "restarts" for "search.restarts"."""
    return axis.rpartition(".")[2]


def _curve_names(result: SweepResult, x_axes: Sequence[str], is_as_given: bool) -> tuple[str, str]:
    """The family, and its values on the axes that do not run along x: as a label and as a legend.

    Args:
        is_as_given: whether other results of the family sweep an option that this one does not.
    """
    family = f"{result.family}, as given" if is_as_given else result.family
    label = [family]
    legend = [family]
    for axis, value in result.values.items():
        if axis not in x_axes:
            label.append(point_name({_short_name(axis): value}))
            legend.append(label[-1] if is_option(axis) else quantity_of(axis).with_value(value))
    return ", ".join(label), ", ".join(legend)


def _axes_tied_to(axis: str, results: Sequence[SweepResult]) -> list[str]:
    """The other axes that move with this one: they vary, but have one value at each of its own."""
    tied = []
    for name in dict.fromkeys(name for result in results for name in result.values):
        rows = [result.values for result in results if name in result.values]
        pairs = {(hashable(row.get(axis)), hashable(row[name])) for row in rows}
        has_one_value_at_each_x = len(dict(pairs)) == len(pairs)
        if name != axis and has_one_value_at_each_x and len(distinct_values(name, rows)) > 1:
            tied.append(name)
    return tied
