"""The grid of a sweep: settings and options of policies, alone or moving together."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ma_gym._checks import suggestion
from ma_gym._experiments.playing.assignments import MAX_POINTS, parse_values
from ma_gym._experiments.playing.imports import as_imported
from ma_gym._experiments.playing.policies import PolicySpec
from ma_gym._experiments.playing.runner import MAX_TASKS
from ma_gym._experiments.records.description import describe_setting, hashable
from ma_gym._experiments.records.ledger import is_source_axis
from ma_gym._problem.settings import EPISODE_STEPS, SETTING_NAMES, normal_form


class SweptValue(NamedTuple):
    """One value of a swept setting or option."""

    shown: Any  # as tables and folders give it
    value: Any  # as the environment or the policy takes it


Row = dict[str, SweptValue]  # by the name of a setting, or by POLICY.option
Axis = list[Row]  # for each step, the values of the names that move together


class SweepPoint(NamedTuple):
    """One point of the grid, with the policies that play there."""

    values: dict[str, Any]  # of the swept settings, as they are shown
    changes: dict[str, Any]  # the same, as the environment takes them
    specs: list[PolicySpec]


def is_option(name: str) -> bool:
    """Whether a swept name has the form POLICY.option, and so is not a setting's."""
    return "." in name and not is_source_axis(name)


@dataclass(frozen=True)
class Grid:
    """The axes of a sweep, whose steps are played in every combination. `evaluate` has none."""

    axes: Sequence[Axis] = ()

    @classmethod
    def of(cls, over: Iterable[tuple[Any, Any]]) -> "Grid":
        """From pairs of a name, or names joined by "+" or in a tuple, and their values."""
        grid = cls([_axis(names, values) for names, values in over])
        for name in grid.names:
            if grid.names.count(name) > 1:
                raise ValueError(f"the sweep repeats {name}; give each setting once")
        if not grid.axes:
            raise ValueError("there is nothing to sweep; give over={name: values}")
        return grid

    @property
    def names(self) -> list[str]:
        """Every swept setting and option, as the user wrote it."""
        return [name for axis in self.axes for name in axis[0]]

    def full_names(self, specs: Sequence[PolicySpec]) -> list[str]:
        """`names`, with each option after its policy's whole label."""
        return [
            f"{_policy_label(name, specs)}.{name.rpartition('.')[2]}" if is_option(name) else name
            for name in self.names
        ]

    def points(self, specs: Sequence[PolicySpec], episodes: int) -> list[SweepPoint]:
        """The points of the sweep: one for each combination of the swept settings.

        A policy plays once at each point, or once for each value of its own swept options.
        """
        count = math.prod(map(len, self.axes))
        if count > MAX_POINTS or count * episodes * len(specs) > MAX_TASKS:
            raise ValueError(
                f"the grid has {count} points of {episodes * len(specs)} episodes; the limits are "
                f"{MAX_POINTS} points and {MAX_TASKS} episodes"
            )
        for name in self.names:
            if "." not in name and name not in (*SETTING_NAMES, EPISODE_STEPS.name):
                raise ValueError(
                    f"there is no setting {name!r} ({suggestion(name, SETTING_NAMES)}); an option "
                    f"follows its policy, as in {specs[0].label}.{name}"
                )
        labels = {name: _policy_label(name, specs) for name in self.names if is_option(name)}
        rows_by_point: dict[Any, list[Row]] = {}
        for steps in itertools.product(*self.axes):
            row = {name: swept for step in steps for name, swept in step.items()}
            settings = {name: row[name].shown for name in row if name not in labels}
            rows_by_point.setdefault(hashable(settings), []).append(row)
        return [_point(rows, specs, labels) for rows in rows_by_point.values()]


def _point(rows: list[Row], specs: Sequence[PolicySpec], labels: dict[str, str]) -> SweepPoint:
    """The point of rows that differ in options only. `labels` gives each option's policy."""
    variants: dict[str, PolicySpec] = {}
    for spec in specs:
        names = [name for name, label in labels.items() if label == spec.label]
        for row in rows:
            options = {name.rpartition(".")[2]: row[name] for name in names}
            variant = spec.with_options(options) if options else spec
            first = variants.setdefault(variant.label, variant)
            if first.family != variant.family:
                raise ValueError(f"policy {variant.label!r} is given twice; leave it to the sweep")
    shown = {name: swept.shown for name, swept in rows[0].items() if name not in labels}
    changes = {name: rows[0][name].value for name in shown}
    return SweepPoint(shown, changes, list(variants.values()))


def _policy_label(name: str, specs: Sequence[PolicySpec]) -> str:
    """The whole label of the policy in POLICY.option, where POLICY may leave out its options."""
    label, _, option = name.rpartition(".")
    matches = [spec for spec in specs if spec.label == label]
    if not matches:
        matches = [spec for spec in specs if spec.label.partition(",")[0] == label]
    if len(matches) != 1:
        advice = suggestion(label, [spec.label for spec in specs])
        raise ValueError(f"in {name}, {label!r} must name one of the run's policies; {advice}")
    if option in matches[0].options:
        raise ValueError(f"{matches[0].label} already sets {option}; leave it to the sweep")
    return matches[0].label


def _axis(key: Any, values: Any) -> Axis:
    """One axis, from a pair of `Grid.of`. The values are text, an iterable, or a dict by label."""
    names = [name.strip() for name in (key.split("+") if isinstance(key, str) else key)]
    title = "+".join(names)
    if len(set(names)) < len(names) or not all(names):
        raise ValueError(f"{title!r} must name each of its settings once")
    if isinstance(values, str):
        values = parse_values(values)
    if not isinstance(values, Iterable):
        raise TypeError(f"the values of {title} must be a list or a range, not {values!r}")
    items = list(itertools.islice(values, MAX_POINTS + 1))
    if not 0 < len(items) <= MAX_POINTS:
        raise ValueError(f"{title} must have from 1 to {MAX_POINTS} values")
    if isinstance(values, Mapping):
        axis = [_named_step(names, str(label), values[label]) for label in items]
    else:
        axis = [_step(names, item, isinstance(key, str)) for item in items]
    steps = {hashable([swept.shown for swept in step.values()]) for step in axis}
    if len(steps) < len(axis):
        raise ValueError(
            f"{title} repeats a value; give each once, or name objects that look alike in a dict"
        )
    return axis


def _named_step(names: Sequence[str], label: str, value: Any) -> Row:
    """A step at which all names take `value`, and show it as `label`."""
    return {name: SweptValue(label, normal_form(name, value)) for name in names}


def _step(names: Sequence[str], item: Any, is_shared: bool) -> Row:
    """A step at which all names take `item`, or, unless `is_shared`, each takes one entry of it."""
    row = [item] * len(names) if is_shared else item
    if isinstance(row, str) or not hasattr(row, "__len__") or len(row) != len(names):
        raise ValueError(f"each step of {', '.join(names)} needs {len(names)} values, not {item!r}")
    step = {}
    for name, entry in zip(names, row, strict=True):
        is_numpy_scalar = getattr(entry, "ndim", None) == 0
        value = normal_form(name, entry.item() if is_numpy_scalar else entry)
        imported = as_imported(value)
        shown = repr(imported) if imported else describe_setting(name, value)
        step[name] = SweptValue(shown, value)
    return step
