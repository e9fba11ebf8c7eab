"""A report's tables, as cells for reading and as rows of numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ma_gym._reports.objectives import direction, heading, label_cells
from ma_gym._reports.paper.markup import latex, markdown
from ma_gym._reports.paper.naming import Name
from ma_gym._reports.paper.scores import ALL_METRICS, PointResults, PolicyScores
from ma_gym._reports.quantities import metric_phrase
from ma_gym._reports.results import Row, format_estimate
from ma_gym._reports.statistics import Estimate, interquartile_interval
from ma_gym._reports.sweeps import common_objective

_RATES = ("final_wsr", "mean_wsr")  # the metrics that are also given as a percentage
_FIXED_DECIMALS = {"final_wsr": 2, "mean_wsr": 2, "percent": 1}  # as in the printed table
_HEADINGS = {
    "final_wsr": "final rate",
    "mean_wsr": "mean rate",
    "final_objective": "objective",
    "return": "return",
    "distance": "distance",
    "seconds": "time (s)",
}
_PLAIN_DECIMALS = 6  # a figure that needs more is written with an exponent


@dataclass(frozen=True)
class Table:
    """One table of a report.

    Attributes:
        cells: the text of each row, the headings first.
        rows: for the CSV file: the same figures unrounded, and some more.
    """

    caption: str
    cells: list[list[str]]
    rows: list[Row]

    @property
    def column_widths(self) -> list[int]:
        """The characters in each column's longest cell."""
        return [max(map(len, column)) for column in _transposed(self.cells)]

    def as_latex(self) -> str:
        """A booktabs `tabular`, with the caption as a comment."""
        head, *body = (" & ".join(map(latex, row)) + r" \\" for row in self.cells)
        # The rule above a row could take a leading "(" for the start of its argument.
        body = ["{}" + row if row.startswith("(") else row for row in body]
        begin = rf"\begin{{tabular}}{{@{{}}l{'r' * (len(self.cells[0]) - 1)}@{{}}}}"
        lines = [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}%"]
        return "\n".join([f"% {latex(self.caption)}", *lines, ""])

    def as_text(self) -> str:
        """Aligned columns for a terminal, over the caption."""
        first, *widths = self.column_widths
        lines = [
            "   ".join([label.ljust(first), *map(str.rjust, cells, widths)])
            for label, *cells in self.cells
        ]
        return "\n".join([*lines, self.caption])

    def as_markdown(self) -> str:
        """A pipe table, over the caption."""
        head, *body = (f"| {' | '.join(map(markdown, row))} |" for row in self.cells)
        rule = "|---|" + "--:|" * (len(self.cells[0]) - 1)
        return "\n".join([head, rule, *body, "", markdown(self.caption), ""])


def _transposed(cells: Sequence[Sequence[str]]) -> list[list[str]]:
    return [list(line) for line in zip(*cells, strict=True)]


def _format_column(estimates: Sequence[Estimate], metric: str, sign: str = "") -> list[str]:
    """The cells of one column, all with the same decimals. `sign` is "+" to show every sign.

    Rates and percentages have fixed decimals. Other metrics have enough to give their median
    interval two digits, where a hundredth of the mean stands in for a missing interval.
    """
    decimals = _FIXED_DECIMALS.get(metric)
    if decimals is None:
        sizes = [e["ci95"] or abs(e["mean"] or 0) / 100 for e in estimates]
        median_size = np.median([size for size in sizes if size] or [1])
        decimals = max(1 - math.floor(math.log10(median_size)), 0)
    spec = f".{decimals}f" if decimals <= _PLAIN_DECIMALS else ".3e"
    return [format_estimate(estimate, f"{sign}z{spec}").replace("-", "−") for estimate in estimates]


def _milliseconds(seconds: float) -> str:
    """Seconds as milliseconds to three digits, which is more than a timing can be trusted to."""
    decimals = max(-1 - math.floor(math.log10(seconds)), 0) if seconds > 0 else 0
    return f"{1000 * seconds:.{decimals}f}"


def _csv_row(
    results: PointResults, scores: PolicyScores, estimates: Mapping[str, Estimate], **extras: object
) -> Row:
    """A row of a CSV file: point, policy, counts, two columns an estimate, extras and failures."""
    row = results.point.values | scores.axes | {"policy": scores.policy, "runs": scores.runs}
    row |= {"episodes": results.episodes, "channels": results.channels}
    for name, estimate in estimates.items():
        row |= {name: estimate["mean"], f"{name}_ci95": estimate["ci95"]}
    row |= extras | {"failed": scores.failures.failed}
    if results.point.has_target:
        row["missed"] = scores.failures.missed
    return row | label_cells(results.point.objective)


def quantity_text(metric: str, *points: PointResults) -> str:
    """What a caption calls the metric at these points, as in "final total power (dBm)"."""
    return metric_phrase(metric, common_objective(results.point for results in points))


def direction_text(metric: str, *points: PointResults) -> str:
    """The end of a caption, which says which way an objective is better; else nothing."""
    objective = common_objective(results.point for results in points)
    return f" {direction(objective)}" if objective and metric == "final_objective" else ""


def sample_text(*points: PointResults) -> str:
    """The part of a caption that gives the sample, as in "over 20 channels at num_users=4"."""
    counts = sorted({results.channels for results in points})
    how_many = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])
    text = f"over {how_many} channel{'s' if counts[-1] > 1 else ''}"
    if any(results.omits_failed_seeds for results in points):
        text += " (without the seeds on which any policy shown failed)"
    if any(results.episodes < len(results.point.seeds) for results in points):
        text += " (without the seeds on which a policy with a mean missed the target rate)"
    return text + points[0].point.where if len(points) == 1 else text


def results_table(results: PointResults, metric: str, reference: Name) -> Table:
    """Each policy's mean at one point, its paired comparison with the reference, and its time."""
    policies = list(results.scores.values())
    baseline = results.scores.get(reference)
    paired = {"difference": [scores.minus(baseline, metric) for scores in policies]}
    if metric in _RATES:
        paired["percent"] = [scores.percent_of(baseline, metric) for scores in policies]
    means = _format_column([scores.mean(metric) for scores in policies], metric)
    objective = results.point.objective if metric == "final_objective" else None
    title = heading(objective) if objective else _HEADINGS[metric]
    columns = [["policy", *(scores.label for scores in policies)], [title, *means]]
    caption = f"The {quantity_text(metric, results)} {sample_text(results)}, with 95% intervals."
    caption += direction_text(metric, results)
    if baseline is not None and len(policies) > 1:
        columns.append(["difference", *_format_column(paired["difference"], metric, "+")])
        if metric in _RATES:
            columns.append(["percent", *_format_column(paired["percent"], "percent")])
        caption += f" The comparison with {reference} is paired."
    columns.append(["time (ms)", *(_milliseconds(s.values["seconds"].mean()) for s in policies)])
    # Runs that are merged may differ in their reward, unless the return is what they compare.
    comparable = [name for name in ALL_METRICS if name != "return" or name == metric]
    rows = []
    for i, scores in enumerate(policies):
        estimates = {metric: scores.mean(metric)} if objective else {}
        estimates |= {name: scores.mean(name) for name in comparable if name in scores.values}
        estimates |= {name: column[i] for name, column in paired.items()}
        rows.append(_csv_row(results, scores, estimates, reference=str(reference)))
    return Table(f"{caption} Time is that of an episode's decisions.", _transposed(columns), rows)


def sweep_table(
    points: Sequence[PointResults], names: Sequence[Name], metric: str, reference: Name | None
) -> Table:
    """Each policy's mean at each point; with a reference, its paired difference from that."""
    column = "difference" if reference else metric  # in the CSV file
    rows = []
    estimates = {}  # by name and the point's index
    labels = {}  # by name; a policy that is a ceiling at any point is marked as one
    for i, results in enumerate(points):
        for name, scores in results.scores.items():
            if reference is None:
                estimate = scores.mean(metric)
            else:
                estimate = scores.minus(results.scores.get(reference), metric)
            if estimate["mean"] is not None or (scores.failures.missed and name != reference):
                estimates[name, i] = estimate
                if scores.is_ceiling or name not in labels:
                    labels[name] = scores.policy
                rows.append(_csv_row(results, scores, {column: estimate}))
    formatted = _format_column(list(estimates.values()), metric, "+" if reference else "")
    texts = {name: ["–"] * len(points) for name in names if name in labels}
    for (name, i), text in zip(estimates, formatted, strict=True):
        texts[name][i] = points[i].scores[name].failures.mark(text)
    headings = [", ".join(map(str, results.point.values.values())) for results in points]
    cells = [[", ".join(points[0].point.values), *headings]]
    cells += [[labels[name], *row] for name, row in texts.items()]
    if len(cells[0]) > len(cells):  # a page has more room downwards
        cells = _transposed(cells)
    quantity = quantity_text(metric, *points)
    if reference:
        quantity += f" less that of {reference}, paired,"
    caption = f"The {quantity} {sample_text(*points)}, with 95% intervals."
    return Table(caption + direction_text(metric, *points), cells, rows)


def training_seeds_table(results: PointResults, metric: str) -> Table:
    """For each pool of training runs: its mean, its interquartile mean, its worst and best run."""
    pools = [scores for scores in results.having(metric) if scores.runs > 1]
    run_means = [scores.values[metric].mean(axis=1) for scores in pools]
    objective = results.point.objective
    is_minimised = metric == "final_objective" and objective and objective.minimize
    worst_of, best_of = (max, min) if is_minimised else (min, max)
    estimates: dict[str, list[Estimate]] = {
        "mean": [scores.mean(metric) for scores in pools],
        "IQM": [interquartile_interval(scores.values[metric]) for scores in pools],
        "worst": [{"mean": float(worst_of(means)), "ci95": None} for means in run_means],
        "best": [{"mean": float(best_of(means)), "ci95": None} for means in run_means],
    }
    columns = [["policy", *(s.label for s in pools)], ["runs", *(str(s.runs) for s in pools)]]
    columns += [[title, *_format_column(column, metric)] for title, column in estimates.items()]
    rows = []
    for scores, mean, iqm, worst, best in zip(pools, *estimates.values(), strict=True):
        extremes = {"worst_run": worst["mean"], "best_run": best["mean"]}
        rows.append(_csv_row(results, scores, {metric: mean, "iqm": iqm}, **extremes))
    caption = (
        f"The {quantity_text(metric, results)} of pooled training runs {sample_text(results)}: its "
        "mean and interquartile mean, with 95% intervals over both runs and channels, and the "
        "means of the worst and best run."
    )
    return Table(caption, _transposed(columns), rows)
