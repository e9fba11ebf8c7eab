"""A report's figures of policies, as charts with captions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ma_gym._experiments.playing.episode import curve_steps
from ma_gym._reports.charts import Chart, Curve, spans_decades
from ma_gym._reports.paper.scores import PointResults, PolicyScores
from ma_gym._reports.paper.tables import direction_text, quantity_text, sample_text
from ma_gym._reports.quantities import quantity_of
from ma_gym._reports.statistics import as_arrays, pooled_band
from ma_gym._reports.sweeps import SweepResult, common_objective, sweep_chart

_STAIRS = 1000  # the most that a distribution is drawn with: finer than a column can print
_BARS = "Bars are 95% intervals."
BANDS = "Bands are 95% intervals."


class Figure(NamedTuple):
    """A figure of the report, before it is drawn."""

    caption: str
    chart: Chart
    on_intervals: str = ""  # the end of the caption, if the picture shows them

    @property
    def full_caption(self) -> str:
        """The caption of the picture as it is drawn."""
        if self.chart.intervals and self.on_intervals:
            return f"{self.caption} {self.on_intervals}"
        return self.caption


def curve_of(scores: PolicyScores, x: Sequence[float], y: np.ndarray, ci95: np.ndarray) -> Curve:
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
    caption = f"The {quantity_text(metric, *points)} against the {chart.quantity(axis).phrase}"
    caption += f", {sample_text(*points)}.{direction_text(metric, *points)}"
    return Figure(caption, chart, _BARS)


def _distribution(scores: PolicyScores, values: np.ndarray) -> Curve:
    """The empirical distribution function of a policy's values, of any shape."""
    values = np.sort(values, axis=None)
    ranks = np.linspace(1, len(values), min(len(values), _STAIRS)).round().astype(int)
    x = values[[0, *ranks - 1]].tolist()  # the least twice, so that the stairs start at 0
    shares = np.array([0, *ranks]) / len(values)
    return curve_of(scores, x, shares, np.full(len(x), np.nan))


def distribution_figure(results: PointResults, metric: str) -> Figure:
    """Each policy's empirical distribution function of the metric, over runs and channels."""
    curves = [_distribution(scores, scores.values[metric]) for scores in results.having(metric)]
    chart = Chart(metric, "cdf", curves, "stairs", objective=results.point.objective)
    caption = f"The distribution of the {quantity_text(metric, results)} {sample_text(results)}."
    return Figure(caption, chart)


def user_rates_figure(results: PointResults) -> Figure:
    """Each policy's empirical distribution function of single users' final rates."""
    curves = [
        _distribution(scores, rates)
        for scores in results.scores.values()
        if (rates := scores.user_rates) is not None
    ]
    sample = sample_text(results)
    if results.episodes < len(results.point.seeds):
        sample = f"over {len(results.point.seeds)} episodes{results.point.where}, misses included"
    caption = (
        f"The distribution of single users’ final rates (bit/s/Hz), {sample}. Every "
        "user counts alike, whatever its weight."
    )
    return Figure(caption, Chart("user_rate", "cdf", curves, "stairs"))


def objective_chart(results: PointResults, x: str, curves: Sequence[Curve]) -> Chart:
    """A chart of bands that show the point's objective, in its own sign, against `x`."""
    objective = results.point.objective
    if not results.point.has_own_objective:
        return Chart(x, "wsr", curves, "bands")
    labels = {"objective": quantity_of("final_objective", objective)}
    return Chart(x, "objective", curves, "bands", labels=labels, objective=objective)


def steps_figure(results: PointResults) -> Figure:
    """Each policy's mean objective, in its own sign, after each step of an episode."""
    steps = curve_steps(results.point.settings["max_episode_steps"]).tolist()
    curves = [
        curve_of(scores, steps, *pooled_band(scores.curves))
        for scores in results.scores.values()
        if scores.curves is not None
    ]
    chart = objective_chart(results, "step", curves)
    caption = (
        f"The {chart.quantity(chart.y).phrase} while the antennas travel, {sample_text(results)}. "
        "A step is one move of the antennas, and not an iteration of a solver."
    )
    if any(np.isnan(curve.y).any() for curve in curves):
        caption += " A curve lacks the steps at which it missed the target rate on any channel."
    return Figure(caption, chart, BANDS)


def time_figure(results: PointResults, metric: str) -> Figure:
    """Each policy's mean of the metric against its mean decision time per episode."""
    curves = []
    for scores in results.having(metric):
        if metric != "seconds" and not scores.is_bound:
            seconds = float(scores.values["seconds"].mean())
            curves.append(curve_of(scores, [seconds], *as_arrays([scores.mean(metric)])))
    log_x = spans_decades([curve.x[0] for curve in curves])
    chart = Chart("seconds", metric, curves, log_x=log_x, objective=results.point.objective)
    caption = f"The {quantity_text(metric, results)} against the time that a policy takes to decide"
    return Figure(f"{caption}, {sample_text(results)}.", chart, _BARS)
