"""The table, summary and plot in a folder of `evaluate` or `sweep`. They follow from its ledger."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ma_gym._experiments.playing.episode import METRICS
from ma_gym._experiments.records.folders import LABELLED_SUMMARY_VERSION, write_summary
from ma_gym._experiments.records.ledger import BOUND_LABEL, Ledger
from ma_gym._formats.base.files import remove_file, warn_if_in_use, write_csv
from ma_gym._reports.objectives import LABEL_COLUMNS
from ma_gym._reports.plots import draw, draw_ranking
from ma_gym._reports.results import Evaluation, failures_in
from ma_gym._reports.summaries import summarise
from ma_gym._reports.sweeps import (
    SweepResult,
    common_metric,
    common_objective,
    distinct_values,
    sweep_chart,
)

_RANKING_FILE, _SWEEP_FILE = "comparison.png", "sweep.png"


def write_run_files(folder: Path, ledger: Ledger) -> None:
    """Write episodes.csv, summary.json and the plot. A file that is in use gets a warning."""
    evaluations = [summarise(point, ledger.reference, ledger.deals) for point in ledger.points]
    rows = [row for evaluation in evaluations for row in evaluation.episodes]
    with warn_if_in_use():
        write_csv(folder / "episodes.csv", rows, _columns(ledger))
    points = [{"point": evaluation.point} | _outcome(evaluation) for evaluation in evaluations]
    content = {"points": points} if ledger.axes else _outcome(evaluations[0])
    with warn_if_in_use():
        write_summary(folder, _describe_run(ledger), **content)
    with warn_if_in_use():
        if rows and ledger.axes:
            _draw_sweep(ledger, evaluations, folder / _SWEEP_FILE)
        elif rows:
            draw_ranking(evaluations[0], ledger.points[0].metric, folder / _RANKING_FILE)
    with warn_if_in_use():  # a folder of `evaluate` may have grown into a sweep
        remove_file(folder / (_RANKING_FILE if ledger.axes else _SWEEP_FILE))


def _columns(ledger: Ledger) -> list[str]:
    """Those of episodes.csv. An objective that has a label comes before the other figures."""
    head = [*ledger.axes, "policy", "seed"]
    figures = [*METRICS, "converged"]
    if any(point.objective for point in ledger.points):
        target = ["target_met"] if any(point.has_target for point in ledger.points) else []
        return [*head, "final_objective", *target, *LABEL_COLUMNS, *figures]
    if any(point.has_own_objective for point in ledger.points):
        figures.append("final_objective")
    return [*head, *figures]


def _outcome(result: Evaluation) -> dict[str, Any]:
    """What summary.json holds of one point."""
    label = {"objective": result.objective} if result.objective else {}
    return label | {"results": result.summary, "failures": result.failures, "notes": result.notes}


def _describe_run(ledger: Ledger) -> dict[str, Any]:
    """The head of summary.json: what was asked for, over all calls that wrote to the folder."""
    entries = {label: entry for _, label, entry in ledger.entries()}
    seeds = {seed for point in ledger.points for seed in point.seeds}
    swept = [point.values | entry.axes for point, _, entry in ledger.entries()]
    grid = [(axis, distinct_values(axis, swept)) for axis in ledger.axes]
    is_labelled = any(point.objective for point in ledger.points)
    return {
        **({"format_version": LABELLED_SUMMARY_VERSION} if is_labelled else {}),
        "command": ledger.command,
        **({"grid": grid} if grid else {}),
        "env": ledger.env,
        "settings": ledger.points[0].settings,
        "policies": [
            {"label": label, "source": entry.source, "options": entry.options}
            | ({"weights": entry.weights} if entry.weights else {})
            for label, entry in entries.items()
            if label != BOUND_LABEL
        ],
        "bound": BOUND_LABEL in entries,
        "seed": min(seeds),
        "episodes": len(seeds),
        "reference": ledger.reference,
    }


def _draw_sweep(ledger: Ledger, evaluations: Sequence[Evaluation], path: Path) -> None:
    """Plot every policy's metric against the sweep's first axis."""
    metric = common_metric(ledger.points)
    results = []
    for point, evaluation in zip(ledger.points, evaluations, strict=True):
        for label, entry in point.entries.items():
            summary = evaluation.summary[label]
            outcome = summary[metric], summary["ceiling"], failures_in(summary)
            results.append(SweepResult(entry.family, point.values | entry.axes, *outcome))
    draw([sweep_chart(results, ledger.axes[0], metric, common_objective(ledger.points))], path)
