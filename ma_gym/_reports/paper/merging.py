"""Several runs as one study. They must be of one problem, but for the settings on its axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ma_gym._checks import check_choice
from ma_gym._experiments.playing.grids import is_option
from ma_gym._experiments.playing.replay import MACHINE_RTOL, figure_gaps
from ma_gym._experiments.records.answers import are_same
from ma_gym._experiments.records.description import difference, hashable, without
from ma_gym._experiments.records.ledger import (
    INPUT_TITLES,
    Entry,
    Ledger,
    Point,
    is_source_axis,
    swept_settings,
)
from ma_gym._reports.paper.namesakes import label_prefixes


@dataclass
class Study:
    """Points with the entries of all runs.

    Attributes:
        axes: the names of the settings and options that vary, the horizontal one first.
        dealing: the numbers of the points at which no channel of a set repeats before all played.
    """

    axes: list[str]
    points: list[Point] = field(default_factory=list)
    dealing: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Origin:
    """A stored point, with the name of its run and that run's `Ledger.deals`."""

    run: str
    point: Point
    deals: bool


def problem_settings(settings: Mapping[str, Any], metric: str) -> dict[str, Any]:
    """The settings in which runs of one problem agree, when they are compared by `metric`.

    The interface is each policy's own, and only the return depends on the kind of reward.
    """
    free = ["observation", "action"] if metric == "return" else ["observation", "action", "reward"]
    problem = without(settings, free)
    if problem["beamforming"] == "agent":
        problem["beamforming"] = "wmmse"
    return problem


def merge(runs: Mapping[str, Ledger], over: Sequence[str], metric: str) -> Study:
    """Join runs, by their folders' names, into one study. They may differ in `over`."""
    swept = [name for ledger in runs.values() for name in ledger.axes]
    settings = next(iter(runs.values())).points[0].settings
    for name in over:
        if not is_source_axis(name):
            check_choice("over", name, [*settings, *swept])
    study = Study(list(dict.fromkeys([*over, *swept])))
    names = [name for name in study.axes if not is_option(name)]
    prefixes = label_prefixes(runs, study.notes)
    merged: dict[Any, tuple[_Origin, Point]] = {}  # by the values on the axes
    for run, ledger in runs.items():
        for point in ledger.points:
            values = {name: _value(point, name) for name in names}
            origin = _Origin(run, point, ledger.deals)
            if (key := hashable(values)) in merged:
                study.notes += _compare(merged[key][0], origin, metric, [])
            else:
                fresh = replace(point, number=len(merged), values=values, channels={}, entries={})
                merged[key] = origin, fresh
                first, _ = next(iter(merged.values()))
                study.notes += _compare(first, origin, metric, names)
                study.dealing |= {fresh.number} if ledger.deals else set()
            _add(merged[key][1], origin, prefixes[run])
    study.points = [point for _, point in merged.values()]
    return study


def _value(point: Point, name: str) -> Any:
    """A point's value of a setting or of one channel option, as the user named it."""
    known = point.settings | point.given | point.values
    if name in known:
        return known[name]
    return known["channel_options"].get(name.partition(".")[2])


def _compare(first: _Origin, other: _Origin, metric: str, axes: Sequence[str]) -> list[str]:
    """Refuse two points that differ off these axes, and say what cannot be told."""
    if first.run == other.run:
        return []
    free = swept_settings(axes)
    points = first.point, other.point
    there, here = (without(_problem(origin, metric, axes), free) for origin in (first, other))
    verdicts = _compare_inputs(*points, free)
    differing = [title for title, same in verdicts.items() if same is False]
    reason = difference(there, here)
    if differing and not reason:
        reason = f"the code or data of {differing[0]} differs"
    if reason:
        name = next((name for name in there if there[name] != here.get(name)), None)
        can_be_axis = name in first.point.settings and name not in axes
        way = f"compare them along it with --over {name}, or " if can_be_axis else ""
        raise ValueError(
            f"{first.run} and {other.run} are runs of different problems ({reason}); {way}report "
            "them apart"
        )
    channels = first.point.source
    is_named_only = channels.kind in ("sampler", "unrecorded") and "channels" not in free
    if is_named_only and not all(point.inputs for point in points):
        return [
            f"It cannot be known whether {first.run} and {other.run} played the same channels: an "
            f"earlier release recorded only their name, {channels}."
        ]
    return [
        f"It cannot be known whether {title} has the same code in {first.run} and {other.run}: "
        "their folders hold no answers of it to the same inputs."
        for title, same in verdicts.items()
        if same is None
    ]


def _problem(origin: _Origin, metric: str, axes: Sequence[str]) -> dict[str, Any]:
    """All that defines a point's problem, in the words that an error should use."""
    point = origin.point
    problem = problem_settings(point.problem, metric)
    if point.set_size > 1 and not any(map(is_source_axis, axes)):
        problem["the drawing of channels"] = "in turn" if origin.deals else "with replacement"
    if any(map(is_source_axis, axes)) and not {"channels", "channel_options"} & {*axes}:
        problem["the source of channels"] = _value(point, "channels")
        varied = [name.partition(".")[2] for name in axes]
        problem["its options"] = without(_value(point, "channel_options"), varied)
    return problem


def _compare_inputs(first: Point, other: Point, free: set[str]) -> dict[str, bool | None]:
    """Whether the channels and each of the user's functions are the same; None if unknown."""
    verdicts: dict[str, bool | None] = {}
    for setting, one in without(first.inputs or {}, free).items():
        if (two := (other.inputs or {}).get(setting)) is None:
            continue
        same = are_same(one.answers, two.answers)
        if one.changed_part(two) or (same is None and one.has_other_code(two)):
            same = False
        elif one.code is None and two.code is None:
            same = True
        verdicts[INPUT_TITLES[setting]] = same
    return verdicts


def _add(whole: Point, origin: _Origin, prefixes: Mapping[str, str]) -> None:
    """Add a stored point's entries to the study's point at the same place."""
    # Older folders name a set's channels by number, and newer ones by content.
    names = origin.point.channels
    renamed = {names[seed]: whole.channels[seed] for seed in names if seed in whole.channels}
    whole.channels |= {seed: renamed.get(name, name) for seed, name in names.items()}
    for label, entry in origin.point.entries.items():
        prefix = prefixes.get(entry.family) or prefixes.get(label, "")
        name = prefix + label
        new = replace(entry, family=prefix + entry.family)
        if (old := whole.entries.get(name)) is None:
            whole.entries[name] = new
            continue
        if conflict := _conflict(old, new):
            raise ValueError(
                f"{label} has {conflict} in {origin.run} than in an earlier run; report them apart"
            )
        records = new.records | old.records
        whole.entries[name] = replace(
            old if old.varied else new,
            remarks=old.remarks + new.remarks,
            doubts=old.doubts + new.doubts,
            unverified=old.unverified + new.unverified,
            seeds=old.seeds | new.seeds,
            failures=without(new.failures | old.failures, records),
            records=records,
        )


def _conflict(old: Entry, new: Entry) -> str | None:
    """What two entries of one label disagree on, if anything, as in "another rate on seed 3"."""
    for name in old.interface.keys() & new.interface.keys():
        if old.interface[name] != new.interface[name]:
            return f"another {name}"
    for seed in old.records.keys() & new.records.keys():
        gaps = figure_gaps(old.records[seed], new.records[seed])
        for figure, name in (
            ("final_wsr", "rate"),
            ("final_objective", "objective"),
            ("final_value", "objective"),
        ):
            if gaps.get(figure, 0) > MACHINE_RTOL:
                return f"another {name} on seed {seed}"
    return None
