"""The outcome of an evaluation, and its table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ma_gym._experiments.episode import METRICS
from ma_gym._experiments.setup import Setup
from ma_gym._experiments.statistics import Estimate, mean_interval, percent_interval

Row = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Evaluation:
    """Policies compared on the same episodes. `print` it for the table.

    Attributes:
        episodes: a dict for each policy and seed: the rows of `episodes.csv`.
        summary: for each policy, each figure's "mean" and the half-width "ci95" of its interval.
        failures: the "policy", "seed" and "error" of each episode that raised.
        reference: the policy that paired figures compare with, if there is one.
        by_return: whether the return, rather than the final rate, is the figure to compare, as it
            is where moving costs or the channel drifts.
    """

    episodes: list[Row]
    summary: dict[str, Row]
    failures: list[Row]
    reference: str | None
    by_return: bool

    def __repr__(self) -> str:
        console = Console(width=200, color_system=None, force_jupyter=False)
        with console.capture() as capture:
            console.print(results_table(self))
        lines = [line.rstrip() for line in capture.get().splitlines()]
        return "\n".join([*filter(None, lines), *notes(self)])


def summarise(rows: Sequence[Row], reference: str | None, setup: Setup) -> Evaluation:
    episodes = [row for row in rows if "error" not in row]
    by_policy: dict[str, dict[int, Row]] = {row["policy"]: {} for row in rows}
    for row in episodes:
        by_policy[row["policy"]][row["seed"]] = row
    baseline = by_policy.get(reference or "", {})
    summary = {label: _figures(own, baseline) for label, own in by_policy.items()}
    failures = [row for row in rows if "error" in row]
    return Evaluation(episodes, summary, failures, reference, setup.by_return)


def _figures(own: dict[int, Row], baseline: dict[int, Row]) -> Row:
    def paired(metric: str) -> tuple[list[float], list[float]]:
        seeds = [seed for seed in own if seed in baseline and metric in own[seed]]
        return [own[seed][metric] for seed in seeds], [baseline[seed][metric] for seed in seeds]

    def difference(metric: str) -> Estimate:
        return mean_interval([a - b for a, b in zip(*paired(metric), strict=True)])

    return {
        "episodes": len(own),
        **{m: mean_interval([row[m] for row in own.values() if m in row]) for m in METRICS},
        "percent_of_reference": percent_interval(*paired("final_wsr")),
        "final_wsr_difference": difference("final_wsr"),
        "return_difference": difference("return"),
        "not_converged": sum(row.get("converged") is False for row in own.values()),
    }


def _cell(estimate: Estimate, form: str) -> str:
    if estimate["mean"] is None:
        return "–"
    spread = "" if estimate["ci95"] is None else f" ± {estimate['ci95']:{form.lstrip('+')}}"
    return f"{estimate['mean']:{form}}{spread}"


def results_table(evaluation: Evaluation) -> Table:
    """Rates in bit/s/Hz, distance in wavelengths, and decision time per episode."""
    columns = {"final rate": ("final_wsr", ".2f"), "mean rate": ("mean_wsr", ".2f")}
    if evaluation.by_return:
        columns |= {"distance": ("distance", ".1f"), "return": ("return", ".0f")}
        paired = {f"return − {evaluation.reference}": ("return_difference", "+.0f")}
    else:
        paired = {f"% of {evaluation.reference}": ("percent_of_reference", ".1f")}
    columns |= paired if evaluation.reference else {}
    table = Table("policy", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in (*columns, "decision time"):
        table.add_column(Text(title), justify="right", no_wrap=True)
    for label, figures in evaluation.summary.items():
        seconds = figures["seconds"]["mean"]
        cells = [_cell(figures[name], form) for name, form in columns.values()]
        table.add_row(Text(label), *cells, "–" if seconds is None else f"{1000 * seconds:,.1f} ms")
    return table


def notes(evaluation: Evaluation) -> list[str]:
    """What a reader must know beside the table."""
    lines = ["Rates in bit/s/Hz, with 95% intervals. Decision time is per episode."]
    for label, figures in evaluation.summary.items():
        if figures["not_converged"]:
            counts = f"{figures['not_converged']} of {figures['episodes']}"
            lines.append(f"{label} stopped without converging in {counts} episodes.")
    return lines + failure_notes(evaluation.failures)


def failure_notes(failures: Sequence[Row]) -> list[str]:
    seeds: dict[tuple[str, str], list[str]] = {}
    for failure in failures:
        seeds.setdefault((failure["policy"], failure["error"]), []).append(str(failure["seed"]))
    return [
        f"{label} failed on seed {', '.join(found[:10])}{', …' * (len(found) > 10)}: {error}"
        for (label, error), found in seeds.items()
    ]
