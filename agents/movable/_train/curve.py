"""The learning curve, as a table and a plot."""

import math
from pathlib import Path

from agents.movable._train.checkpoint import ValidationHistory
from ma_gym._experiments.records.training_files import CURVE_COLUMNS, CURVE_FILE
from ma_gym._formats.base.files import warn_if_in_use, write_csv
from ma_gym._reports.charts import Chart, Curve
from ma_gym._reports.plots import draw


def write_curve(folder: Path, history: ValidationHistory) -> None:
    """Write the curve's CSV file: a row for each round, with a column for each yardstick."""
    rows = [row | history.yardsticks for row in history.curve]
    for row in rows:
        if row["ci95"] is None:
            row["ci95"] = math.nan  # an empty cell would stop `numpy.loadtxt`
    with warn_if_in_use():
        write_csv(folder / CURVE_FILE, rows, [*CURVE_COLUMNS, *history.yardsticks])


def draw_curve(folder: Path, history: ValidationHistory) -> None:
    """Draw curve.png: the validation score against the steps, with a level for each yardstick."""
    rows = history.curve
    curve = Curve.of("agent, on validation seeds", [row["steps"] for row in rows], rows)
    labels = {"steps": "environment steps"}
    if objective := history.objective:
        name = f"minus {objective.name}" if objective.minimize else objective.name
        labels[history.metric] = f"{name} ({objective.unit})" if objective.unit else name
    levels = history.yardsticks
    chart = Chart("steps", history.metric, [curve], "bands", labels=labels, levels=levels)
    with warn_if_in_use():
        draw([chart], folder / "curve.png")
