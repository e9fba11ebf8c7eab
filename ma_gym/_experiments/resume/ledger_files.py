"""Writing a ledger to its folder, and reading it back with its episodes."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ma_gym._checks import check_choice, check_flag, check_integer, check_names
from ma_gym._experiments.playing.episode import METRICS
from ma_gym._experiments.playing.policies import is_shipped_agent
from ma_gym._experiments.playing.runner import MAX_TASKS
from ma_gym._experiments.playing.setup import COMPARISON_METRICS
from ma_gym._experiments.records.channel_record import ChannelRecord
from ma_gym._experiments.records.description import with_defaults, without
from ma_gym._experiments.records.digests import InputDigests
from ma_gym._experiments.records.folders import FORMAT_VERSION, MANIFEST, reading
from ma_gym._experiments.records.journal import Journal, Key, Record
from ma_gym._experiments.records.ledger import INPUT_TITLES, Entry, Ledger, Point, seed_ranges
from ma_gym._experiments.records.outcomes import has_sound_arrays
from ma_gym._experiments.records.weight_versions import edition
from ma_gym._experiments.resume.old_formats import upgrade_format_3
from ma_gym._experiments.resume.old_ledgers import migrate
from ma_gym._formats.base.files import write_json
from ma_gym._problem.functions import FUNCTION_SETTINGS
from ma_gym._problem.objective import ObjectiveLabel

COMMANDS = ("evaluate", "sweep")  # whose folders hold a ledger
_PLAN_NUMBERS = ("planned_wsr", "steps_short", "solution_wsr", "solution_gap", "solution_objective")
_NUMBERS = (*METRICS, "final_objective", "final_value", *_PLAN_NUMBERS)
# The other fields of a record, by their type.
_FIELDS_OF = {
    str: ("channel", "ceiling", "advice"),
    list: ("curve", "changed"),
    dict: ("files",),
    bool: ("target_met", "history_misses_plan"),
}


def write_ledger(folder: Path, ledger: Ledger) -> None:
    """Write `run.json`. The episodes themselves are in the journal."""
    run = {"command": ledger.command, **vars(ledger)}
    run["points"] = [_plain_point(point) for point in ledger.points]
    write_json(folder / MANIFEST, {"format_version": FORMAT_VERSION, "run": run})


def _plain_point(point: Point) -> dict[str, Any]:
    inputs = {setting: digests._asdict() for setting, digests in (point.inputs or {}).items()}
    entries = {label: _plain_entry(entry) for label, entry in point.entries.items()}
    return vars(point) | {
        "source": point.source._asdict(),
        "inputs": inputs or None,
        "entries": entries,
        "objective": point.objective and point.objective._asdict(),
    }


def _plain_entry(entry: Entry) -> dict[str, Any]:
    return without(vars(entry), ["records"]) | {
        "content": entry.content and entry.content._asdict(),
        "seeds": [[span.start, span.stop] for span in seed_ranges(entry.seeds)],
    }


def read_ledger(folder: Path, manifest: Mapping[str, Any]) -> Ledger:
    """The run in a folder of any version. It changes nothing there, and runs no code."""
    ledger = read_outline(folder, manifest)
    journal = Journal(folder)
    entries: dict[Key, Entry] = {(p.number, label): entry for p, label, entry in ledger.entries()}
    settings = {point.number: point.settings for point in ledger.points}
    for key, record in journal.read().items():
        # An evaluation's keys name no point, and it may have grown into a sweep since.
        full_key = (0, *key) if len(key) == 2 else key
        entry = entries.get(full_key[:-1])
        seed = full_key[-1] if full_key else None
        if (
            entry is None
            or not isinstance(seed, int)
            or not _is_sound(record)
            or not has_sound_arrays(record, settings[full_key[0]])
        ):
            raise ValueError(
                f"{journal.path}: the line of {list(key)} is damaged, or not of this run; "
                "delete that line"
            )
        entry.records[seed] = record
        entry.seeds.add(seed)
        entry.failures.pop(seed, None)
    return ledger


def read_outline(folder: Path, manifest: Mapping[str, Any]) -> Ledger:
    """The run in a folder of any version, without its episodes."""
    with reading(folder / MANIFEST):
        version = manifest["format_version"]
        if version == 3:
            upgrade_format_3(manifest["run"])
        ledger = _ledger(manifest["run"]) if version >= 3 else migrate(folder, manifest)
        _check(ledger)
    for *_, entry in ledger.entries():
        if entry.weights is None and is_shipped_agent(entry.source):  # there was only one then
            entry.weights = edition(entry.source, 1)
    return ledger


def _is_sound(record: Record) -> bool:
    """Whether a stored record has the figures that all have, and each field is of its type."""
    numbers = [record[name] for name in _NUMBERS if name in record]
    for kind, names in _FIELDS_OF.items():
        if not all(isinstance(record[name], kind) for name in names if name in record):
            return False
    try:
        total = sum(numbers) + sum(record.get("curve", ()))
        return math.isfinite(total) and "final_wsr" in record and "seconds" in record
    except (TypeError, OverflowError):
        return False


def _ledger(run: Mapping[str, Any]) -> Ledger:
    asked = sum(
        max(stop - start, 0)
        for point in run["points"]
        for entry in point["entries"].values()
        for start, stop in entry["seeds"]
    )
    check_integer("its count of episodes", asked, 0, MAX_TASKS)
    points = [_point(point) for point in run["points"]]
    return Ledger(points=points, **without(run, ["command", "points"]))


def _point(plain: Mapping[str, Any]) -> Point:
    point = Point(**plain)
    point.settings = with_defaults(point.settings)
    point.source = ChannelRecord(**plain["source"])
    point.inputs = {name: _digests(one) for name, one in (plain["inputs"] or {}).items()} or None
    if point.objective is not None:
        point.objective = ObjectiveLabel(**plain["objective"])
    point.channels = {int(seed): str(name) for seed, name in point.channels.items()}
    point.entries = {label: _entry(entry) for label, entry in plain["entries"].items()}
    return point


def _entry(plain: Mapping[str, Any]) -> Entry:
    entry = Entry(**plain, records={})
    entry.content = plain["content"] and _digests(plain["content"])
    entry.seeds = {seed for start, stop in plain["seeds"] for seed in range(start, stop)}
    entry.failures = {int(seed): str(error) for seed, error in entry.failures.items()}
    return entry


def _digests(plain: Mapping[str, Any]) -> InputDigests:
    answers = {key: np.array(one, float, ndmin=2).tolist() for key, one in plain["answers"].items()}
    return InputDigests(dict(plain["parts"]), plain["code"], plain["method"], answers)


def _check(ledger: Ledger) -> None:
    """Raise if a stored value is not of the type that the rest of the code relies on."""
    check_flag("deals", ledger.deals)
    texts = [ledger.env, *ledger.axes, ledger.reference or ""]
    tables = [*ledger.versions]
    if not ledger.points or len({point.number for point in ledger.points}) < len(ledger.points):
        raise ValueError("it must number each of its points once")
    for point in ledger.points:
        check_choice("metric", point.metric, COMPARISON_METRICS)
        check_integer("max_episode_steps", point.settings["max_episode_steps"], 1)
        check_integer("the count of channels", point.source.size, 0)
        check_names("input", point.inputs or {}, INPUT_TITLES)
        if point.objective:
            check_flag("minimize", point.objective.minimize)
            texts += [point.objective.name, point.objective.unit]
        tables += [point.values, point.given, point.settings["channel_options"]]
        texts += [point.settings[name] for name in ("channels", *FUNCTION_SETTINGS)]
    for _, label, entry in ledger.entries():
        texts += [label, entry.source, entry.family, entry.text or "", *entry.interface.values()]
        texts += [entry.weights or "", *entry.remarks, *entry.doubts, *entry.unverified]
        texts += entry.scheme.values()
        check_integer("first_format", entry.first_format, 1)
        tables += [entry.options, entry.varied]
    for kind, values in (str, texts), (dict, tables):
        if wrong := [value for value in values if not isinstance(value, kind)]:
            raise TypeError(f"{wrong[0]!r:.40} stands where a {kind.__name__} belongs")
    options = {name for *_, entry in ledger.entries() for name in entry.axes}
    if any({*ledger.axes} != {*point.values, *options} for point in ledger.points):
        raise ValueError("its axes are not those of its points")
