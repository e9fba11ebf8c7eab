"""The learning curves of training folders, with the runs of one method as a band."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ma_gym._experiments.playing.assignments import parse_axis
from ma_gym._experiments.playing.setup import metric_of
from ma_gym._experiments.records.description import difference, hashable, with_defaults, without
from ma_gym._experiments.records.folders import MANIFEST, reading
from ma_gym._experiments.records.training_files import CURVE_COLUMNS, CURVE_FILE
from ma_gym._experiments.resume.fixed_runs import read_inputs
from ma_gym._formats.base.text import read_text
from ma_gym._reports.charts import Chart, Curve
from ma_gym._reports.paper.commands import placeholder
from ma_gym._reports.paper.figures import Figure
from ma_gym._reports.paper.merging import problem_settings
from ma_gym._reports.paper.naming import Name
from ma_gym._reports.quantities import metric_phrase
from ma_gym._reports.statistics import half_width_over_runs

_PLOTTED = ("steps", "mean", "ci95")
# Training scores the environment's value, which is better when greater, and not the figure itself.
_SCORE_LABELS = {
    "min_rate": "least user rate (bit/s/Hz)",
    "least_power": "score (minus dBm; below −300 for a miss)",
}
_USERS_SCORE = "objective (negated if it is minimised)"


@dataclass(frozen=True)
class Training:
    """A training folder.

    Attributes:
        run: its "env", "settings", "recipe", "vary" and any "yardstick"; and "given", with
            a placeholder for channels that the folder knows by their digest alone.
        metric: the figure that its curve shows.
        task: all that decides what its curve measures.
        columns: those of its curve; none if it has not validated yet.
    """

    run: dict[str, Any]
    metric: str
    task: dict[str, Any]
    columns: Mapping[str, np.ndarray]

    @classmethod
    def read(cls, folder: Path, manifest: Mapping[str, Any]) -> "Training":
        """Read a folder whose manifest is already loaded."""
        sources, _ = read_inputs(folder, manifest)
        with reading(folder / MANIFEST):
            run = _checked_run(manifest["run"])
            settings, recipe = run["settings"], run["recipe"]
            metric = metric_of(settings)
            validation = "; ".join(map(str, sources["validation"]))
            task = problem_settings(settings, metric)
            task["validation_episodes"] = recipe["validation_episodes"]
            task |= {"validation's channels": validation, "--vary": run["vary"]}
            if not {*sources["validation"]} <= {*sources["training"]}:
                recipe["validation_channels"] = placeholder(validation)
            if settings["channels"] in [str(one) for one in sources["training"] if one.digest]:
                run["given"] = {"channels": placeholder(settings["channels"])}
        path = folder / CURVE_FILE
        return cls(run, metric, task, _read_curve(path) if path.is_file() else {})


def _checked_run(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a training run's description. A value of the wrong type raises here."""
    settings, recipe = with_defaults(stored["settings"]), dict(stored["recipe"])
    settings["channel_options"] = {**settings["channel_options"]}
    recipe["seed"] = int(recipe["seed"])
    recipe["hyperparameters"] = {**recipe["hyperparameters"]}
    run = {"env": str(stored["env"]), "settings": settings, "recipe": recipe}
    if "yardstick" in stored:
        run["yardstick"] = str(stored["yardstick"])
    run["vary"] = [text for text in map(str, stored.get("vary", [])) if parse_axis(text)]
    return run


def _yardsticks(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if name not in CURVE_COLUMNS]


def _read_curve(path: Path) -> dict[str, np.ndarray]:
    """The columns of `curve.csv` that a figure shows, by name."""
    lines = read_text(path).content.splitlines()
    try:
        rows = list(csv.DictReader(lines, strict=True))
        names = [*_PLOTTED, *_yardsticks(rows[0])]
        columns = {name: np.array([float(row[name] or "nan") for row in rows]) for name in names}
        whole = all(None not in row and None not in row.values() for row in rows)
        finite = all(np.isfinite(columns[name]).all() for name in names if name != "ci95")
        if whole and finite and (np.diff(columns["steps"]) >= 0).all():
            return columns
    except (ValueError, LookupError, csv.Error):
        pass
    raise ValueError(
        f"{path} is not the learning curve that training wrote; run the same `ma-gym train` "
        "command, which writes it again"
    )


def learning_figure(
    trainings: Mapping[str, Training],
    names: Mapping[str, Name],
    shown: list[Name],
    notes: list[str],
) -> Figure | None:
    """The figure of these runs' curves, or None if none has one. It adds to `notes`.

    A name among `shown`, the policies of the other figures, keeps the look that it has there.
    """
    usable = {run: training for run, training in trainings.items() if training.columns}
    lacking = [run for run in trainings if run not in usable]
    notes += [f"{run} has no {CURVE_FILE}, so it has no curve." for run in lacking]
    if not usable:
        return None
    first_run, first = next(iter(usable.items()))
    groups: dict[Name, dict[str, Training]] = {}
    for run, training in usable.items():
        if change := difference(first.task, training.task):
            raise ValueError(
                f"{first_run} and {run} were validated on different problems ({change}); report "
                "them apart"
            )
        groups.setdefault(names[run], {})[run] = training
    curves = []
    for i, (name, members) in enumerate(groups.items()):
        notes += _check_members(name, members)
        style = shown.index(name) if name in shown else len(shown) + i
        curves.append(_band(str(name), [*members.values()], style))
    levels: dict[str, float] = {}
    for training in reversed(usable.values()):  # so that the first run's hold
        levels |= {name: float(training.columns[name][0]) for name in _yardsticks(training.columns)}
    labels = {"steps": "environment steps"}
    if first.metric == "final_objective":
        labels[first.metric] = _SCORE_LABELS.get(first.run["settings"]["objective"], _USERS_SCORE)
    chart = Chart("steps", first.metric, curves, "bands", labels=labels, levels=levels)
    score = labels.get(first.metric) or metric_phrase(first.metric, None)
    on_intervals = (
        "The 95% band of several runs is over their training seeds, and that of one run is over "
        "the channels, or over the scenarios where they vary."
    )
    return Figure(f"The {score} on the validation channels during training.", chart, on_intervals)


def _check_members(name: Name, members: Mapping[str, Training]) -> list[str]:
    """Refuse runs that cannot be shown under one name; return notes on those that can."""
    if len(members) > 1 and not name.is_pooled:
        raise ValueError(f"{' and '.join(members)} would all be called {str(name)!r}; use --pool")
    seen: dict[Any, str] = {}
    for run, training in members.items():
        if (twin := seen.setdefault(hashable(training.run), run)) != run:
            raise ValueError(f"{twin} and {run} are the same training run; pool it once")
    notes = []
    methods = [t.run | {"recipe": without(t.run["recipe"], ["seed"])} for t in members.values()]
    if change := next(filter(None, (difference(methods[0], other) for other in methods)), None):
        notes.append(f"The runs pooled as {name} differ in more than their seed: {change}.")
    if len(ends := {training.columns["steps"][-1] for training in members.values()}) > 1:
        notes.append(f"The band of {name} ends with its shortest run, at {min(ends):.0f} steps.")
    return notes


def _band(label: str, members: Sequence[Training], style: int) -> Curve:
    """One run's curve, or the mean of several with a 95% band over their training seeds."""
    columns = [training.columns for training in members]
    if len(columns) == 1:
        steps, mean, ci95 = (columns[0][name] for name in _PLOTTED)
        return Curve(label, steps.tolist(), mean, ci95, style)
    steps = np.unique(np.concatenate([run["steps"] for run in columns]))
    steps = steps[steps <= min(run["steps"][-1] for run in columns)]
    means = np.array([np.interp(steps, run["steps"], run["mean"]) for run in columns])
    return Curve(label, steps.tolist(), means.mean(axis=0), half_width_over_runs(means), style)
