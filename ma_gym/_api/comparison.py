"""The one path of `evaluate` and `sweep`: schedule, take what the folder has, and play the rest."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ma_gym._checks import check_choice, check_integer
from ma_gym._experiments.playing.episode import Bound
from ma_gym._experiments.playing.grids import Grid, SweepPoint
from ma_gym._experiments.playing.imports import as_imported
from ma_gym._experiments.playing.policies import PolicySpec, registered_policies
from ma_gym._experiments.playing.runner import MAX_TASKS, Runner
from ma_gym._experiments.playing.schedule import EpisodeSchedule, schedule_points
from ma_gym._experiments.playing.setup import Setup, override_settings
from ma_gym._experiments.records.description import describe_setting
from ma_gym._experiments.records.folders import different_run, locked, read_manifest
from ma_gym._experiments.records.ledger import SOURCE_SETTINGS, Ledger
from ma_gym._experiments.records.versions import library_versions
from ma_gym._experiments.resume import ledger_files
from ma_gym._experiments.resume.extend_run import extend_run
from ma_gym._experiments.resume.replay_check import deals_in
from ma_gym._formats.base.files import PathLike
from ma_gym._problem.functions import FUNCTION_SETTINGS
from ma_gym._reports.results import Evaluation
from ma_gym._reports.summaries import summarise


@dataclass(frozen=True)
class Request:
    """What a call asks for. An evaluation has an empty grid."""

    specs: Sequence[PolicySpec]
    grid: Grid
    env: str
    settings: Mapping[str, Any]
    seeds: range
    reference: str | None = None
    bound: Bound | None = None


def episode_seeds(seed: int, episodes: int) -> range:
    """The seeds of `episodes` episodes from `seed` on, once both numbers are checked."""
    first = check_integer("seed", seed, 0)
    return range(first, first + check_integer("episodes", episodes, 1, MAX_TASKS // 10))


def compare(request: Request, runner: Runner, out: PathLike | None) -> list[Evaluation]:
    """The results that were asked for, at each point. The folder keeps these and all it had."""
    points = request.grid.points(_with_stored_weights(request.specs, out), len(request.seeds))
    reference = _reference(request.reference, points)
    deals = deals_in(out)
    schedules = _schedule(request, points, deals)
    axes = request.grid.full_names(request.specs)
    asked = Ledger(request.env, axes, [schedule.point for schedule in schedules], deals, reference)
    if out is None:
        _play(schedules, asked, runner, None)
    else:
        from ma_gym._reports.run_files import write_run_files  # which loads Matplotlib

        with locked(out) as folder:
            whole = _with_stored(folder, asked, schedules)
            _play(schedules, whole, runner, folder)
            ledger_files.write_ledger(folder, whole)
            write_run_files(folder, whole)
        if runner.progress and (more := _count(whole) - _count(asked)):
            print(f"{folder} holds {more} more episodes, which its files include", file=sys.stderr)
    return [summarise(point, reference, deals) for point in asked.points]


def _with_stored_weights(specs: Sequence[PolicySpec], out: PathLike | None) -> list[PolicySpec]:
    """In a folder, a shipped agent's name goes on meaning the weights with which it began."""
    manifest = read_manifest(out) if any(spec.weights for spec in specs) else None
    if out is None or manifest is None or manifest["run"]["command"] not in ledger_files.COMMANDS:
        return list(specs)
    entries = [entry for *_, entry in ledger_files.read_outline(Path(out), manifest).entries()]
    begun = {e.source: e.weights for e in entries if e.weights in registered_policies()}
    return [
        replace(spec, source=begun.get(spec.title, spec.source)) if spec.weights else spec
        for spec in specs
    ]


def _reference(reference: str | None, points: Sequence[SweepPoint]) -> str | None:
    """The label that paired figures compare with: the given one, or else that of an oracle."""
    specs = {spec.label: spec for point in points for spec in point.specs}
    if reference is not None:
        return check_choice("reference", reference, specs)
    oracles = [label for label, spec in specs.items() if spec.title == "oracle"]
    named = [label for label in specs if label in ("oracle", "OraclePolicy")]
    return next(iter(named + oracles), None)


def _schedule(request: Request, points: Sequence[SweepPoint], deals: bool) -> list[EpisodeSchedule]:
    """A schedule for each point of the grid, with all that a folder records of that point."""
    keywords = [override_settings(request.settings, point.changes) for point in points]
    setups = [replace(Setup.of(request.env, given), deals=deals) for given in keywords]
    specs = [point.specs for point in points]
    schedules = schedule_points([*zip(setups, specs, strict=True)], request.seeds, request.bound)
    for number, schedule in enumerate(schedules):
        schedule.point.number = number
        schedule.point.values = points[number].values
        schedule.point.given = _given(keywords[number])
        schedule.point.channels = schedule.setup.channel_names(schedule.seeds)
    return schedules


def _given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The channels and functions as the user named them, which a checked setup no longer tells."""
    given = {}
    for name in (*SOURCE_SETTINGS, *FUNCTION_SETTINGS):
        if name in keywords:
            imported = as_imported(keywords[name])
            given[name] = imported.text if imported else describe_setting(name, keywords[name])
    return given


def _with_stored(folder: Path, asked: Ledger, schedules: Sequence[EpisodeSchedule]) -> Ledger:
    """The run that the folder will hold: what is asked for, and all that it holds already."""
    for schedule in schedules:
        schedule.add_answers()
    if (manifest := read_manifest(folder)) is None:
        return asked
    if (command := manifest["run"]["command"]) not in ledger_files.COMMANDS:
        raise different_run(folder, f"it is one of `ma-gym {command}`")
    whole = extend_run(folder, ledger_files.read_ledger(folder, manifest), asked, schedules)
    check_integer(f"the count of episodes in {folder}", _count(whole), 1, MAX_TASKS)
    return whole


def _count(ledger: Ledger) -> int:
    """How many episodes a run has, finished or not."""
    return sum(len(entry.seeds) for *_, entry in ledger.entries())


def _play(
    schedules: Sequence[EpisodeSchedule], whole: Ledger, runner: Runner, folder: Path | None
) -> None:
    """Play the episodes that have no record yet, and enter them in the schedules and in `whole`."""
    kept = {point.number: point for point in whole.points}
    missing = {
        kept[schedule.point.number].key(label, seed): (schedule, label, seed)
        for schedule in schedules
        for label, entry in schedule.point.entries.items()
        for seed in schedule.seeds
        if seed not in entry.records
    }
    if folder is not None:
        if missing and (versions := library_versions()) not in whole.versions:
            whole.versions.append(versions)
        ledger_files.write_ledger(folder, whole)
    tasks = {key: schedule.task(label, seed) for key, (schedule, label, seed) in missing.items()}
    saved = sum(len(schedule.specs) * len(schedule.seeds) for schedule in schedules) - len(tasks)
    for key, record in runner.play(tasks, folder, saved).items():
        schedule, label, seed = missing[key]
        for entry in schedule.point.entries[label], kept[schedule.point.number].entries[label]:
            if "error" in record:
                entry.failures[seed] = record["error"]
            else:
                entry.records[seed] = record
                entry.failures.pop(seed, None)
