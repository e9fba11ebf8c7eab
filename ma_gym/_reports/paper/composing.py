"""From stored runs and a user's choices to the content of a report."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ma_gym._checks import check_choice
from ma_gym._experiments.playing.grids import is_option
from ma_gym._experiments.records.description import describe
from ma_gym._experiments.records.ledger import Entry, Ledger, Point, point_name
from ma_gym._problem.settings import normal_form
from ma_gym._reports.charts import is_number
from ma_gym._reports.objectives import heading
from ma_gym._reports.paper import commands, figures, tables
from ma_gym._reports.paper.axis_options import AxisOptions
from ma_gym._reports.paper.convergence import convergence_figure, notes_on_histories
from ma_gym._reports.paper.learning import Training, learning_figure
from ma_gym._reports.paper.markup import has_unprintable_letters
from ma_gym._reports.paper.merging import Study, merge
from ma_gym._reports.paper.naming import Name, Naming, Rules
from ma_gym._reports.paper.scores import ALL_METRICS, PointResults, results_at
from ma_gym._reports.paper.statement import Statement, on_runs, on_trainings
from ma_gym._reports.paper.writing import Report
from ma_gym._reports.scheme_names import scheme_legends
from ma_gym._reports.sweeps import common_metric

_POINTS_LISTED = 4  # a note that holds at more points gives their count, to stay short


@dataclass(frozen=True)
class ReportOptions:
    """The arguments of `ma_gym.report`."""

    policies: Sequence[str] = ()
    labels: Rules = ()
    pools: Rules = ()
    reference: str | None = None
    over: Sequence[str] = ()
    at: Mapping[str, Any] = field(default_factory=dict)
    metric: str | None = None
    drawing: AxisOptions = field(default_factory=AxisOptions)

    def flags(self) -> list[str]:
        """The same choices as words of a `ma-gym report` command."""
        given = {
            "--policy": self.policies,
            "--label": [rule if isinstance(rule, str) else "=".join(rule) for rule in self.labels],
            "--pool": [rule if isinstance(rule, str) else "=".join(rule) for rule in self.pools],
            "--reference": [self.reference] if self.reference else [],
            "--over": self.over,
            "--at": [f"{name}={value}" for name, value in describe(self.at).items()],
            "--metric": [self.metric] if self.metric else [],
        }
        words = [word for flag, texts in given.items() for text in texts for word in (flag, text)]
        return words + self.drawing.flags()


class ReportBuilder:
    """Merges stored runs, and makes the tables, figures and statement of their report.

    Call `report` once. Then `doubts` has the notes that may make its numbers wrong.

    Args:
        runs: the folders of `evaluate` and `sweep`, by path.
        trainings: the training folders, by path.
    """

    def __init__(
        self, runs: Mapping[str, Ledger], trainings: Mapping[str, Training], choices: ReportOptions
    ) -> None:
        self._runs = runs
        self._trainings = trainings
        self._choices = choices
        stored = [point for ledger in runs.values() for point in ledger.points]
        self._metric = check_choice("metric", choices.metric or common_metric(stored), ALL_METRICS)
        self._study = merge(runs, choices.over, self._metric) if runs else Study([])
        if self._metric == "final_objective":
            _check_one_objective(stored)
        entries: dict[str, Entry] = {}
        for point in self._study.points:  # of a label's entries, one with swept options is kept
            entries |= {k: e for k, e in point.entries.items() if e.varied or k not in entries}
        schemes = scheme_legends(self._study.points)
        self._naming = Naming(entries, trainings, choices.labels, choices.pools, schemes)
        self._groups = self._naming.groups(choices.policies)
        self._notes = list(self._study.notes)
        self.doubts: list[str] = []

    def report(self, out: str) -> Report:
        """The report's content. `out` is its folder, for the command that makes it again."""
        all_tables: dict[str, tables.Table] = {}
        all_figures: dict[str, figures.Figure] = {}
        paragraphs = {}
        if self._runs:
            points = self._score_points()
            main_point = self._main_point(points)
            main_metric = self._metric
            if main_point.point.objective and not self._choices.metric:
                # A sweep over objectives shares only the rate, but one point has its own figure.
                main_metric = main_point.point.metric
                point = next(p for p in self._study.points if p.number == main_point.point.number)
                main_point = self._results_at(point, main_metric)
            all_tables = self._tables(points, main_point, main_metric)
            all_figures = self._figures(points, main_point, main_metric)
            paragraphs = on_runs(self._runs, points, self._groups)
        names = {run: self._naming.of_training(run) for run in self._trainings}
        if learning := learning_figure(self._trainings, names, [*self._groups], self._notes):
            all_figures["learning"] = learning
        if not all_figures:
            raise ValueError(f"there is nothing to report yet: {' '.join(self._notes)}")
        all_figures = self._choices.drawing.apply(all_figures, self._notes)
        shown = dict.fromkeys(map(str, [*self._groups, *names.values()]))
        if unprintable := ", ".join(filter(has_unprintable_letters, shown)):
            self._notes.append(
                f"LaTeX has codes in place of some letters of {unprintable}; choose other labels "
                "with --label."
            )
        paragraphs |= on_trainings(self._trainings, names)
        notes = list(dict.fromkeys(self._notes + self.doubts))
        return Report(Statement(paragraphs, notes, self._commands(out)), all_tables, all_figures)

    def _results_at(self, point: Point, metric: str) -> PointResults:
        return results_at(point, self._groups, point.number in self._study.dealing, metric)

    def _score_points(self) -> list[PointResults]:
        """The results of each point that has any, sorted along the axes. Gathers the notes too."""
        every_point = [self._results_at(point, self._metric) for point in self._study.points]
        self._notes += _locate_notes(every_point, [results.notes for results in every_point])
        self.doubts += _locate_notes(every_point, [results.doubts for results in every_point])
        points = [results for results in every_point if results.scores]
        if not points:
            raise ValueError("none of these policies has a finished episode yet")
        if not any(results.having(self._metric) for results in points):
            has_misses = any(results.showing(self._metric) for results in points)
            cause = ", since the target rate was missed too often" if has_misses else ""
            raise ValueError(f"these runs have no {self._metric}{cause}; choose another --metric")
        # Stable sorts, the first axis last: numbers rise, and other values keep their first order.
        for axis in reversed(points[0].point.values):
            values = [results.point.values[axis] for results in points]
            ranks = {text: i for i, text in enumerate(dict.fromkeys(map(str, values)))}
            if all(map(is_number, values)):
                ranks = {str(value): value for value in values}
            points.sort(key=lambda results: ranks[str(results.point.values[axis])])
        return points

    def _main_point(self, points: Sequence[PointResults]) -> PointResults:
        """The point for the tables and figures that show only one.

        Of those that --at allows, it has the most policies, and then the most values that the
        environment has by default.
        """
        for axis, wanted in describe(self._choices.at).items():
            check_choice("at", axis, points[0].point.values)
            values = [results.point.values[axis] for results in points]
            if wanted not in values:  # which a sweep may have named in any letter case
                wanted = normal_form(axis, wanted)
            points = [results for results in points if results.point.values[axis] == wanted]
            if not points:
                listed = ", ".join(dict.fromkeys(map(str, values)))
                raise ValueError(f"no point has {axis}={wanted}; there are {listed}")
        preset = commands.preset(next(iter(self._runs.values())).env)

        def preference(results: PointResults) -> tuple[int, int]:
            defaults = sum(preset.get(axis) == x for axis, x in results.point.values.items())
            return len(results.having(self._metric)), defaults

        return max(points, key=preference)

    def _reference(self) -> Name:
        """The policy to compare with: --reference, or else a run's own, or else the first shown."""
        if (wanted := self._choices.reference) is not None:
            names = {self._naming.of(label) for label in self._naming.find("--reference", wanted)}
            if len(names) > 1 or not names <= self._groups.keys():
                raise ValueError(f"--reference {wanted!r} must name one of the policies shown")
            return names.pop()
        for ledger in self._runs.values():
            for name, labels in self._groups.items():
                if ledger.reference in labels:
                    return name
        return next(iter(self._groups))

    def _tables(
        self, points: list[PointResults], main: PointResults, metric: str
    ) -> dict[str, tables.Table]:
        """The tables that have rows, by name. `metric` is for those of the `main` point."""
        reference = self._reference()
        made = {"results": tables.results_table(main, metric, reference)}
        if len(points) > 1:
            for name, subtracted in ("sweep", None), ("differences", reference):
                made[name] = tables.sweep_table(points, [*self._groups], self._metric, subtracted)
        made["training_seeds"] = tables.training_seeds_table(main, metric)
        return {name: table for name, table in made.items() if table.rows}

    def _figures(
        self, points: list[PointResults], main: PointResults, metric: str
    ) -> dict[str, figures.Figure]:
        """The figures of policies that have curves, by name. `metric` is as in `_tables`."""
        made = {}
        policies = [scores for results in points for scores in results.scores.values()]
        options_shown = {axis for scores in policies for axis in scores.axes}
        axes = [axis for axis in self._study.axes if axis in options_shown or not is_option(axis)]
        if axes:
            made["sweep"] = figures.sweep_figure(points, axes[0], self._metric)
        made["distribution"] = figures.distribution_figure(main, metric)
        made["user_rates"] = figures.user_rates_figure(main)
        made["convergence"] = convergence_figure(main)
        made["steps"] = figures.steps_figure(main)
        made["time"] = figures.time_figure(main, metric)
        players = [scores for scores in main.scores.values() if not scores.is_bound]
        if lacking := "; ".join(str(s.name) for s in players if s.curves is None):
            outcome = "leaves them out" if made["steps"].chart.curves else "is not made"
            self._notes.append(
                f"An earlier release stored episodes of {lacking} without the rate at each step, "
                f"so the figure of steps {outcome}; play them in a new folder to get it."
            )
        if lacking := "; ".join(str(s.name) for s in players if s.user_rates is None):
            outcome = "leave them out" if made["user_rates"].chart.curves else "are not made"
            self._notes.append(
                f"An earlier release stored episodes of {lacking} without the users' rates or a "
                f"solver's history, so the figures of user rates and of convergence {outcome}; "
                "play them in a new folder to get these."
            )
        self._notes += notes_on_histories(main)
        return {name: figure for name, figure in made.items() if figure.chart.curves}

    def _commands(self, out: str) -> list[str]:
        """Those that train, then those that evaluate, and last the one for this report."""
        lines = [commands.training_command(t.run, folder) for folder, t in self._trainings.items()]
        for folder, ledger in self._runs.items():
            lines += commands.run_commands(ledger, folder)
        words = [*self._runs, *self._trainings, *self._choices.flags(), "--out", out]
        return [*lines, shlex.join(["ma-gym", "report", *words])]


def _check_one_objective(points: Sequence[Point]) -> None:
    """Refuse to put objectives of different names, units or directions on one axis."""
    labels = dict.fromkeys(point.objective for point in points if point.has_own_objective)
    if len(labels) > 1:
        names = " and ".join(heading(label) if label else "a bare function" for label in labels)
        raise ValueError(
            f"these runs have different objectives ({names}), which share no axis; leave out "
            "--metric, and choose one with --at objective=NAME"
        )


def _locate_notes(points: Sequence[PointResults], notes: Sequence[Sequence[str]]) -> list[str]:
    """From each point's notes to each note once, with its points unless it holds at all."""
    places: dict[str, list[str]] = {}
    for results, point_notes in zip(points, notes, strict=True):
        for note in dict.fromkeys(point_notes):
            places.setdefault(note, []).append(point_name(results.point.values))
    lines = []
    for note, where in places.items():
        listed = " and ".join(where) if len(where) <= _POINTS_LISTED else f"{len(where)} points"
        lines.append(note if len(where) == len(points) else f"At {listed}: {note}")
    return lines
