"""Several runs as one study. They must be of one problem, but for the settings on its axes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ma_gym._checks import check_choice
from ma_gym._envs.origin import MODELS
from ma_gym._experiments.contents import Input, changed_parts
from ma_gym._experiments.description import difference, identity, lasting_name, without
from ma_gym._experiments.grids import is_option
from ma_gym._experiments.ledger import (
    BOUND_LABEL,
    PROBLEM,
    Entry,
    Ledger,
    Point,
    governed,
    is_source_axis,
)
from ma_gym._experiments.policies import registered
from ma_gym._experiments.resuming import AGREEMENT
from ma_gym._policies.user_code import is_our_module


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
    run: str
    point: Point
    deals: bool


def merge(runs: Mapping[str, Ledger], over: Sequence[str], metric: str) -> Study:
    swept = [name for ledger in runs.values() for name in ledger.axes]
    settings = next(iter(runs.values())).points[0].settings
    for name in over:
        if not is_source_axis(name):
            check_choice("over", name, [*settings, *swept])
    study = Study(list(dict.fromkeys([*over, *swept])))
    names = [name for name in study.axes if not is_option(name)]
    # The interface is each policy's own, and only the return depends on the kind of reward.
    own = {"observation", "action", *(["reward"] if metric != "return" else [])}
    prefixes = _prefixes(runs, study.notes)
    merged: dict[Any, tuple[_Origin, Point]] = {}
    for run, ledger in runs.items():
        for point in ledger.points:
            values = {name: _value(point, name) for name in names}
            origin = _Origin(run, point, ledger.deals)
            if (key := identity(values)) in merged:
                study.notes += _compare(merged[key][0], origin, own, [])
            else:
                if merged:
                    study.notes += _compare(next(iter(merged.values()))[0], origin, own, names)
                fresh = replace(point, number=len(merged), values=values, channels={}, entries={})
                merged[key] = origin, fresh
                study.dealing |= {fresh.number} if ledger.deals else set()
            _add(merged[key][1], origin, prefixes[run])
    study.points = [point for _, point in merged.values()]
    return study


def _value(point: Point, name: str) -> Any:
    known = point.settings | point.given | point.values
    if name in known:
        return known[name]
    return known["channel_options"].get(name.partition(".")[2])


def _compare(first: _Origin, other: _Origin, own: set[str], axes: Sequence[str]) -> list[str]:
    """Refuse two points that differ off these axes, and say what cannot be told."""
    if first.run == other.run:
        return []
    free, points = own | governed(axes), (first.point, other.point)
    there, here = (without(_problem(origin, axes), free) for origin in (first, other))
    found = difference(there, here) or _code_difference(*points, free)
    if found:
        name = next((name for name in there if there[name] != here.get(name)), None)
        can_be_axis = name in first.point.settings and name not in axes
        way = f"compare them along it with --over {name}, or " if can_be_axis else ""
        raise ValueError(
            f"{first.run} and {other.run} are runs of different problems ({found}); {way}report "
            "them apart"
        )
    channels = str(first.point.settings["channels"])
    is_named_only = channels not in MODELS and "sha256" not in channels and "channels" not in free
    if is_named_only and not all(point.inputs for point in points):
        return [
            f"It cannot be known whether {first.run} and {other.run} played the same channels: an "
            f"earlier release recorded only their name, {channels}."
        ]
    return []


def _problem(origin: _Origin, axes: Sequence[str]) -> dict[str, Any]:
    point, problem = origin.point, dict(origin.point.settings)
    if problem["beamforming"] == "agent":
        problem["beamforming"] = "wmmse"
    if point.set_size > 1 and not any(map(is_source_axis, axes)):
        problem["the drawing of channels"] = "in turn" if origin.deals else "with replacement"
    if any(map(is_source_axis, axes)) and not {"channels", "channel_options"} & {*axes}:
        problem["the source of channels"] = _value(point, "channels")
        varied = [name.partition(".")[2] for name in axes]
        problem["its options"] = without(_value(point, "channel_options"), varied)
    return problem


def _code_difference(first: Point, other: Point, free: set[str]) -> str | None:
    for title, content in (first.inputs or {}).items():
        setting = "channels" if title == PROBLEM else title.removeprefix("the ")
        if other.inputs and setting not in free:
            changed, _ = changed_parts(content, other.inputs.get(title, Input({})))
            if changed:
                return f"the source or data of {title} differs: {changed[0]}"
    return None


def _signature(run: str, entry: Entry) -> Any:
    """Equal for two entries only if they are known to be one policy."""
    is_ours = is_our_module(registered().get(entry.source, "").partition(":")[0])
    if entry.content is None and not is_ours and entry.source != BOUND_LABEL:
        return run
    parts = entry.content.parts if entry.content else {}
    if is_ours:  # a shipped agent's weights go with the point, and a saved one's with its "path"
        parts = without(parts, ["weights"])
    files = {pair for record in entry.records.values() for pair in record.get("files", {}).items()}
    options = identity(without(entry.options, entry.varied))
    return lasting_name(entry.source), entry.weights, options, identity(parts), frozenset(files)


def _prefixes(runs: Mapping[str, Ledger], notes: list[str]) -> dict[str, dict[str, str]]:
    """For each run and family, the run's name if another run has another policy by that label."""
    signatures: dict[str, dict[str, Any]] = {}  # by label or family, and run
    for run, ledger in runs.items():
        for _, label, entry in ledger.entries():
            for name in {label, entry.family}:
                if run not in signatures.setdefault(name, {}) and entry.records:
                    signatures[name][run] = _signature(run, entry)
    prefixes: dict[str, dict[str, str]] = {run: {} for run in runs}
    for name, by_run in signatures.items():
        if len(set(by_run.values())) > 1:
            notes.append(
                f"{name} is not known to be the same policy in {' and '.join(by_run)}, so each "
                "has its run's name before it."
            )
            for run in by_run:
                prefixes[run][name] = f"{run}/"
    return prefixes


def _add(whole: Point, origin: _Origin, prefixes: Mapping[str, str]) -> None:
    # Older folders name a set's channels by number, and newer ones by content.
    renamed = {
        name: whole.channels[s] for s, name in origin.point.channels.items() if s in whole.channels
    }
    whole.channels |= {seed: renamed.get(n, n) for seed, n in origin.point.channels.items()}
    for label, entry in origin.point.entries.items():
        prefix = prefixes.get(entry.family) or prefixes.get(label, "")
        name, new = prefix + label, replace(entry, family=prefix + entry.family)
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
    for name in old.interface.keys() & new.interface.keys():
        if old.interface[name] != new.interface[name]:
            return f"another {name}"
    for seed in old.records.keys() & new.records.keys():
        there, here = (entry.records[seed]["final_wsr"] for entry in (old, new))
        if not math.isclose(there, here, rel_tol=AGREEMENT):
            return f"another rate on seed {seed}"
    return None
