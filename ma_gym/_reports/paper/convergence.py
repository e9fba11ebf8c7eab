"""The figure of solvers' convergence, from histories of unequal lengths."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ma_gym._experiments.records.outcomes import History, history_of, kept_iterations
from ma_gym._reports.charts import Curve, spans_decades
from ma_gym._reports.paper.figures import BANDS, Figure, curve_of, objective_chart
from ma_gym._reports.paper.scores import PointResults, PolicyScores
from ma_gym._reports.paper.tables import sample_text
from ma_gym._reports.statistics import pooled_band

# A linear axis is kept while every solver's median episode takes at least this share of it.
_LEAST_SHARE = 0.1


def convergence_figure(results: PointResults) -> Figure:
    """Each solver's mean objective at each iteration, for those with a history of every episode."""
    curves = []
    medians = []
    counts = []  # for the caption
    for scores in results.scores.values():
        histories = [history for r in scores.records if (history := history_of(r)) is not None]
        if len(histories) == len(scores.records):
            lengths = [int(history.iterations[-1]) for history in histories]
            curves.append(_mean_curve(scores, histories, max(lengths)))
            medians.append(np.median(lengths))
            counts.append(f"{_range_text(lengths)} for {scores.name}")
    chart = objective_chart(results, "iteration", curves)
    longest = max((curve.x[-1] for curve in curves), default=0)
    if spans_decades([1, longest]) and min(medians) < _LEAST_SHARE * longest:
        chart = replace(chart, log_x=True)
    caption = (
        f"The {chart.quantity(chart.y).phrase} at each iteration of a solver’s first plan, on the "
        f"channel that the solver knew, {sample_text(results)}. An episode that has stopped keeps "
        "its last value, and a curve ends with its longest episode. An iteration’s cost depends "
        f"on the solver. The iterations number {'; '.join(counts)}."
    )
    if any(np.isnan(curve.y).any() for curve in curves):
        caption += " A curve lacks the iterations at which any channel has no value."
    return Figure(caption, chart, BANDS)


def _mean_curve(scores: PolicyScores, histories: Sequence[History], longest: int) -> Curve:
    """The mean of all episodes at each iteration, so that none leaves it by stopping early.

    Between the iterations that a long history keeps, its values are interpolated.
    """
    iterations = kept_iterations(longest)
    values = np.array([np.interp(iterations, *history) for history in histories])
    return curve_of(scores, iterations.tolist(), *pooled_band(scores.by_channel(values)))


def _range_text(lengths: Sequence[int]) -> str:
    """Counts of iterations, as in "300" or "12 to 40 (median 21)"."""
    if min(lengths) == max(lengths):
        return f"{lengths[0]:,}"
    return f"{min(lengths):,} to {max(lengths):,} (median {np.median(lengths):,.0f})"


def notes_on_histories(results: PointResults) -> Iterator[str]:
    """A note for each solver whose history is doubtful, or lacking in some episodes."""
    for scores in results.scores.values():
        if any(record.get("history_misses_plan") for record in scores.records):
            yield (
                f"The values that {scores.name} gave to record_value do not reach that of its "
                "plan, so its curve of convergence may be wrong. It takes Score.value, which is "
                "better when greater."
            )
        count = sum("history" in record for record in scores.records)
        if scores.user_rates is not None and 0 < count < len(scores.records):
            yield (
                f"{scores.name} has a history of only {count} of its {len(scores.records)} "
                "episodes, so the figure of convergence leaves it out."
            )
