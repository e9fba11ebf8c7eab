"""A report's figures of policies, as charts with captions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ma_gym._experiments.playing.episode import curve_steps
from ma_gym._reports.charts import Chart, Curve
from ma_gym._reports.objectives import heading
from ma_gym._reports.paper.scores import PointResults, PolicyScores
from ma_gym._reports.paper.tables import direction_text, sample_text
from ma_gym._reports.statistics import as_arrays, pooled_band
from ma_gym._reports.sweeps import SweepResult, common_objective, sweep_chart

_STAIRS = 1000  # the most that a distribution is drawn with: finer than a column can print


class Figure(NamedTuple):
    """A figure of the report, before it is drawn."""

    caption: str
    chart: Chart


def _curve(scores: PolicyScores, x: Sequence[float], y: np.ndarray, ci95: np.ndarray) -> Curve:
    """A curve with the policy's label and look."""
    return Curve(scores.label, x, y, ci95, scores.style, scores.is_ceiling)


def sweep_figure(points: Sequence[PointResults], axis: str, metric: str) -> Figure:
    """Each policy's mean of the metric against a swept setting or option."""
    means = []
    for results in points:
        for scores in results.showing(metric):
            swept = results.point.values | scores.axes
            outcome = scores.mean(metric), scores.is_ceiling, scores.failures
            means.append(SweepResult(scores.name.family, swept, *outcome, scores.style))
    means.sort(key=lambda result: result.style or 0)  # the order in which the policies are shown
    chart = sweep_chart(means, axis, metric, common_objective(each.point for each in points))
    caption = f"The {chart.label_of(metric)} against {chart.label_of(axis)}, {sample_text(*points)}"
    return Figure(f"{caption}, with 95% intervals.{direction_text(metric, *points)}", chart)


def distribution_figure(results: PointResults, metric: str) -> Figure:
    """Each policy's empirical distribution function of the metric, over runs and channels."""
    curves = []
    for scores in results.having(metric):
        values = np.sort(scores.values[metric], axis=None)
        ranks = np.linspace(1, len(values), min(len(values), _STAIRS)).round().astype(int)
        x = values[[0, *ranks - 1]].tolist()  # the least twice, so that the stairs start at 0
        shares = np.array([0, *ranks]) / len(values)
        curves.append(_curve(scores, x, shares, np.full(len(x), np.nan)))
    labels = {"cdf": "share of channels at or below"}
    chart = Chart(metric, "cdf", curves, "stairs", labels=labels, objective=results.point.objective)
    caption = f"The distribution of the {chart.label_of(metric)} {sample_text(results)}."
    return Figure(caption, chart)


def steps_figure(results: PointResults) -> Figure:
    """Each policy's mean objective, in its own sign, after each step of an episode."""
    steps = curve_steps(results.point.settings["max_episode_steps"]).tolist()
    curves = [
        _curve(scores, steps, *pooled_band(scores.curves))
        for scores in results.scores.values()
        if scores.curves is not None
    ]
    name = "objective" if results.point.has_own_objective else "wsr"
    labels = {"wsr": "weighted sum rate (bit/s/Hz)"}
    if objective := results.point.objective:
        labels[name] = heading(objective)
    chart = Chart("step", name, curves, "bands", labels=labels, objective=objective)
    caption = f"The {chart.label_of(name)} after each step, {sample_text(results)}"
    caption += ", with 95% bands."
    if any(np.isnan(curve.y).any() for curve in curves):
        caption += " A curve lacks the steps at which it missed the target rate on any channel."
    return Figure(caption, chart)


def time_figure(results: PointResults, metric: str) -> Figure:
    """Each policy's mean of the metric against its mean decision time per episode."""
    curves = []
    for scores in results.having(metric):
        if metric != "seconds" and not scores.is_bound:
            seconds = float(scores.values["seconds"].mean())
            curves.append(_curve(scores, [seconds], *as_arrays([scores.mean(metric)])))
    log_x = all(curve.x[0] > 0 for curve in curves)
    chart = Chart("seconds", metric, curves, log_x=log_x, objective=results.point.objective)
    caption = f"The {chart.label_of(metric)} against the time that a policy takes to decide"
    return Figure(f"{caption}, {sample_text(results)}, with 95% intervals.", chart)
