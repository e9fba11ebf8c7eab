"""The outcome of an evaluation, and its table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ma_gym._experiments.records.ledger import point_name
from ma_gym._experiments.records.outcomes import FinalStates
from ma_gym._formats.base.console import legible
from ma_gym._problem.objective import ObjectiveLabel
from ma_gym._problem.scenario import OBJECTIVES
from ma_gym._reports import notes
from ma_gym._reports.failures import FailureCount
from ma_gym._reports.objectives import direction, heading
from ma_gym._reports.statistics import Estimate

Row = dict[str, Any]
_SEEDS_LISTED = 10  # of those that failed alike, which keeps a note to one line
_ERRORS_LISTED = 5  # for each policy, which keeps its table on the screen
_LEGEND = "Rates in bit/s/Hz, with 95% intervals. Decision time is per episode."
_LEGEND_OF_FAILURES = " A row with failed episodes is the mean of those that finished."


@dataclass(frozen=True, repr=False)
class Evaluation:
    """Policies compared on the same episodes. `print` it for the table.

    Attributes:
        episodes: a dict for each policy and seed: the rows of `episodes.csv`, which
            `pandas.DataFrame` takes as they are.
        summary: for each policy, each figure's "mean" and the half-width "ci95" of its interval;
            the counts of finished "episodes", of their distinct "channels", of episodes
            "not_converged" and "not_arrived", and of those that "failed", which no figure covers;
            under "least_power", of those that "missed" the target;
            the "observation", "action" and "beamforming" that it was given; and whether it is a
            "ceiling", which knew more than noisy pilots tell.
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
    # `summarise` sets these on each instance. The defaults serve pickles that lack them.
    _by_mean: ClassVar[bool] = False
    _objective: ClassVar[ObjectiveLabel | None] = None
    _point: ClassVar[Mapping[str, Any]] = {}
    _settings: ClassVar[Mapping[str, Any]] = {}
    _final_states: ClassVar[Mapping[str, FinalStates]] = {}
    _advice: ClassVar[Mapping[str, str]] = {}  # by label: how a solver could converge
    _remarks: ClassVar[Sequence[str]] = ()
    _doubts: ClassVar[Sequence[str]] = ()  # remarks that may make the numbers wrong

    @property
    def by_mean(self) -> bool:
        """Whether the mean rate is the figure to compare, as it is under noisy pilots."""
        return self._by_mean

    @property
    def objective(self) -> dict[str, Any] | None:
        """The "name" and "unit" of "final_objective", and whether to "minimize" it.

        That figure has its own sign. None under the weighted sum rate, and for a bare function.
        """
        return self._objective._asdict() if self._objective else None

    @property
    def point(self) -> dict[str, Any]:
        """In a sweep, the values of the swept settings."""
        return dict(self._point)

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the environment, with channels as a digest and functions by name."""
        return dict(self._settings)

    @property
    def final_states(self) -> dict[str, FinalStates]:
        """By label, the `seeds`, `tx_positions`, `rx_positions` and `user_rates` of its episodes.

        Each has a leading axis of episodes. Those that failed, or that an earlier release stored,
        are left out, and so is a label that has no others.
        """
        return dict(self._final_states)

    @property
    def notes(self) -> list[str]:
        """What a reader must know beside the table."""
        texts = [*notes.on_convergence(self.summary, self._advice), *self._remarks, *self._doubts]
        return list(dict.fromkeys(texts))

    def __repr__(self) -> str:
        console = Console(width=200, color_system=None, force_jupyter=False)
        with console.capture() as capture:
            console.print(_results_table(self))
        lines = [line.rstrip() for line in capture.get().splitlines()]
        legend = _LEGEND + (" The figure to compare is the mean rate." if self.by_mean else "")
        if self._objective:
            legend += f" {direction(self._objective)}"
        if self._objective and self.by_return:
            legend += " The figure to compare is the return, for which higher is better."
        if self.failures:
            legend += _LEGEND_OF_FAILURES
        lines = [*filter(None, lines), legend, *self.notes, *failure_notes(self.failures)]
        return legible("\n".join(lines))


class Sweep(tuple[Evaluation, ...]):
    """An `Evaluation` for each point of a grid. `print` it for the tables."""

    @property
    def episodes(self) -> list[Row]:
        """The rows of all points, each with its swept values."""
        return [row for evaluation in self for row in evaluation.episodes]

    @property
    def failures(self) -> list[Row]:
        """The failed episodes of all points, each with its swept values."""
        return [row for evaluation in self for row in evaluation.failures]

    def __repr__(self) -> str:
        tables = (f"{point_name(result.point)}\n{result}".lstrip("\n") for result in self)
        return legible("\n\n".join(tables))


def failures_in(summary: Row) -> FailureCount:
    """The count in one policy's summary. A result that an earlier release pickled has none."""
    return FailureCount(
        summary.get("failed", 0), summary.get("episodes", 0), summary.get("missed", 0)
    )


def shown_label(label: str, summary: Row) -> str:
    """A policy's label, followed by whether it is a ceiling and by any count of failures."""
    name = f"{label} (ceiling)" if summary.get("ceiling") else label
    return failures_in(summary).mark(name)


def format_estimate(estimate: Estimate, spec: str) -> str:
    """Text such as "1.23 ± 0.04" for the format `spec` ".2f", or a dash if there is no mean."""
    if estimate["mean"] is None:
        return "–"
    interval = "" if estimate["ci95"] is None else f" ± {estimate['ci95']:{spec.lstrip('+')}}"
    return f"{estimate['mean']:{spec}}{interval}"


def terminal_table(*titles: str) -> Table:
    """An empty table in the style of all that we print: one rule, under the titles."""
    return Table(*titles, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)


def _columns(evaluation: Evaluation) -> list[tuple[str, str, str]]:
    """Each column's title, the key of its figure in a summary, and its format."""
    reference = evaluation.reference
    has_own_objective = any("final_objective" in row for row in evaluation.summary.values())
    objective = evaluation._objective
    own_spec = ".2f" if evaluation.settings.get("objective") in OBJECTIVES else ".4g"
    columns = [("final rate", "final_wsr", ".2f"), ("mean rate", "mean_wsr", ".2f")]
    if objective:
        leading = [(heading(objective), "final_objective", own_spec)]
        if reference and not evaluation.by_return:
            leading.append(
                (f"difference from {reference}", "final_objective_difference", f"+{own_spec}")
            )
        columns = leading + columns
    elif has_own_objective:
        columns.append(("objective", "final_objective", own_spec))
    if evaluation.by_return:
        spec = ".4g" if has_own_objective else ".0f"  # a user's objective may have any scale
        columns += [("distance", "distance", ".1f"), ("return", "return", spec)]
        paired = [(f"return − {reference}", "return_difference", f"+{spec}")]
    elif objective:
        paired = []
    elif has_own_objective:  # which may be negative, and then has no percentage
        paired = [(f"objective − {reference}", "final_objective_difference", "+.4g")]
    else:
        paired = [(f"% of {reference}", "percent_of_reference", ".1f")]
        if evaluation.by_mean:
            paired.append((f"mean − {reference}", "mean_wsr_difference", "+.2f"))
    return columns + paired if reference else columns


def _results_table(evaluation: Evaluation) -> Table:
    """A row for each policy: rates in bit/s/Hz, distance in wavelengths, time per episode."""
    columns = _columns(evaluation)
    table = terminal_table("policy")
    for title in (*(title for title, *_ in columns), "decision time"):
        table.add_column(Text(title), justify="right", no_wrap=True)
    for label, summary in evaluation.summary.items():
        cells = [format_estimate(summary[key], spec) for _, key, spec in columns]
        seconds = summary["seconds"]["mean"]
        time = "–" if seconds is None else f"{1000 * seconds:,.1f} ms"
        table.add_row(Text(shown_label(label, summary)), *cells, time)
    return table


def failure_notes(failures: Sequence[Row]) -> list[str]:
    """A line for each policy and error, with its seeds, from rows of `Evaluation.failures`."""
    by_policy: dict[str, dict[str, list[str]]] = {}  # the seeds, by policy and error
    for failure in failures:
        by_error = by_policy.setdefault(failure["policy"], {})
        by_error.setdefault(failure["error"], []).append(str(failure["seed"]))
    lines = []
    for label, by_error in by_policy.items():
        errors = list(by_error.items())
        for error, seeds in errors[:_ERRORS_LISTED]:
            listed = seeds if len(seeds) <= _SEEDS_LISTED else [*seeds[:_SEEDS_LISTED], "…"]
            lines.append(f"{label} failed on seed {', '.join(listed)}: {error}")
        if unlisted := sum(len(seeds) for _, seeds in errors[_ERRORS_LISTED:]):
            lines.append(f"{label} failed on {unlisted} more; summary.json lists every failure.")
    return lines
