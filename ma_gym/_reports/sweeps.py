"""The chart of a sweep: one axis is x, and a policy has a curve for each value of the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ma_gym._experiments.records.description import hashable
from ma_gym._experiments.records.ledger import Point, point_name
from ma_gym._problem.objective import ObjectiveLabel
from ma_gym._reports.charts import Chart, Curve, is_geometric, is_number
from ma_gym._reports.failures import FailureCount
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
    series: dict[tuple[str, ...], dict[int, SweepResult]] = {}  # by label and axes, and x index
    for result in results:
        label = _curve_label(result, [axis, *tied], len(result.values) < most_axes[result.family])
        by_x = series.setdefault((label, *sorted(map(_short_name, result.values))), {})
        if axis in result.values:
            by_x[x_index[hashable(result.values[axis])]] = result
        else:  # the axis is another policy's option, so this result holds at each of its values
            by_x |= dict.fromkeys(x_index.values(), result)
    curves = [_curve(label, by_x, x_values) for (label, *_), by_x in series.items()]
    if len({curve.style for curve in curves}) < len(curves):
        curves = [replace(curve, style=None) for curve in curves]
    chart = Chart(axis, metric, curves, log_x=is_geometric(x_values), objective=objective)
    others = f", and {' and '.join(tied)} with it" if tied else ""
    return replace(chart, labels={axis: chart.label_of(axis) + others})


def _curve(label: str, by_x: Mapping[int, SweepResult], x_values: Sequence[Any]) -> Curve:
    """The curve of results by their index in `x_values`. Its label counts their failures."""
    indices = sorted(by_x)
    results = [by_x[i] for i in indices]
    is_ceiling = any(result.is_ceiling for result in results)
    failures = {id(result): result.failures for result in results}  # one may stand at several x
    label += " (ceiling)" if is_ceiling else ""
    label = FailureCount.total(failures.values()).mark(label)
    means, half_widths = as_arrays([result.estimate for result in results])
    x = [x_values[i] for i in indices]
    return Curve(label, x, means, half_widths, results[0].style, is_ceiling)


def _short_name(axis: str) -> str:
    """The name after any dot: "restarts" for "search.restarts"."""
    return axis.rpartition(".")[2]


def _curve_label(result: SweepResult, x_axes: Sequence[str], is_as_given: bool) -> str:
    """The family, and its values on the axes that do not run along x.

    Args:
        is_as_given: whether other results of the family sweep an option that this one does not.
    """
    others = {_short_name(axis): v for axis, v in result.values.items() if axis not in x_axes}
    parts = [result.family, "as given" if is_as_given else "", point_name(others)]
    return ", ".join(filter(None, parts))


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
