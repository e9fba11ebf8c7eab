"""Whether what a call asks for is the experiment that its folder holds."""

import functools
from collections.abc import Sequence
from pathlib import Path

from ma_gym._experiments.playing.policies import is_shipped
from ma_gym._experiments.playing.schedule import EpisodeSchedule, schedule_as_stored
from ma_gym._experiments.records.answers import are_same
from ma_gym._experiments.records.description import difference, without
from ma_gym._experiments.records.folders import check_parts, different_run
from ma_gym._experiments.records.ledger import INPUT_TITLES, Entry, Ledger, Point, title_of
from ma_gym._experiments.resume.replay_check import StoredEpisodes, check_by_replay

Pair = tuple[EpisodeSchedule, Point | None]  # a point of the call, and the stored one at its place
Relatives = dict[str, tuple[Point, Entry]]  # the first stored entry of each label and each family


def check_same_experiment(
    folder: Path, stored: Ledger, pairs: Sequence[Pair], swept: set[str]
) -> None:
    """Refuse a call whose problem or policies have changed, and note what cannot be told.

    Args:
        folder: for messages.
        stored: what the folder holds.
        pairs: the call's points. Their entries get the notes.
        swept: the settings in which a new point may differ from the stored ones.
    """
    relatives: Relatives = {}
    for point, label, entry in stored.entries():
        relatives.setdefault(label, (point, entry))
        relatives.setdefault(entry.family, (point, entry))
    proofs = []  # for each point, whether digests alone show that its problem is the stored one
    for schedule, twin in pairs:
        proofs.append(_check_point(folder, schedule.point, twin, stored.points[0], swept))
        for label, entry in schedule.point.entries.items():
            if twin and label in twin.entries:
                _check_entry(folder, schedule.point, label, twin.entries[label], is_twin=True)
                entry.unverified = list(twin.entries[label].unverified)
            elif relative := relatives.get(label, relatives.get(entry.family)):
                _check_entry(folder, schedule.point, label, relative[1], is_twin=False)

    replays, unchecked = _choose_replays(pairs, relatives)
    doubts = check_by_replay(folder, replays)
    for (schedule, _), is_proven in zip(pairs, proofs, strict=True):
        for label, entry in schedule.point.entries.items():
            notes = entry.unverified + doubts.get(label, [])
            if entry.family in unchecked or not (is_proven or replays):
                notes.append(
                    f"Stored episodes were kept, but it cannot be known whether the code or "
                    f"channels that {label} shares with them have changed. A command that also "
                    "names a stored policy and point checks that."
                )
            entry.unverified = list(dict.fromkeys(notes))


def _check_point(
    folder: Path, point: Point, twin: Point | None, first: Point, swept: set[str]
) -> bool:
    """Compare a point with its twin, or else with the first; return whether that is proof."""
    stored = twin or first
    free = set() if twin else swept
    is_unrecorded = twin is not None and twin.source.kind == "unrecorded"
    ignored = {"channels"} if is_unrecorded else free
    if change := difference(without(stored.problem, ignored), without(point.problem, ignored)):
        raise different_run(folder, f"{point.where.lstrip()}, {change}" if point.values else change)
    is_proven = stored.inputs is not None or not is_unrecorded
    for setting, digests in without(point.inputs or {}, free).items():
        title = INPUT_TITLES[setting] + point.where
        same = None
        if old := (stored.inputs or {}).get(setting):
            check_parts(folder, title, old, digests)
            same = are_same(old.answers, digests.answers)
        if same is False:
            raise different_run(folder, f"the code or data of {title} changed")
        if same is None and digests.code is not None:
            is_proven = False
    return is_proven


def _check_entry(folder: Path, point: Point, label: str, old: Entry, is_twin: bool) -> None:
    """Compare a policy with its stored twin, or with a relative at another point or option."""
    entry = point.entries[label]
    title = title_of(label) + point.where
    ignored = [] if is_twin else [*old.varied, *entry.varied]
    # Elsewhere a shipped agent may have other weights, and a saved one is known by its "path".
    weights_vary = is_shipped(entry.source) and (entry.source != "saved" or bool(ignored))
    if old.content and entry.content and not old.keeps_state and (is_twin or not weights_vary):
        check_parts(folder, title, old.content, entry.content)
        if old.first_format < 4 and "weights" in old.content.parts:
            ignored.append("path")  # its digest took in a folder's hidden files; the weights agree
    there, here = (
        {"source": one.source, "weights": one.weights, "options": without(one.options, ignored)}
        for one in (old, entry)
    )
    if change := difference(there, here):
        raise different_run(folder, f"for {title}, {change}")


def _choose_replays(
    pairs: Sequence[Pair], relatives: Relatives
) -> tuple[list[StoredEpisodes], set[str]]:
    """The stored episodes that digests cannot vouch for, and the families that none can check.

    A policy is replayed at each stored point that the call names. If it names none for that
    policy's family, the family's first stored entry is replayed.
    """
    replays, covered, unchecked = [], set(), set()
    new_entries = []
    for schedule, twin in pairs:
        for label, entry in schedule.point.entries.items():
            if twin is None or (old := twin.entries.get(label)) is None:
                new_entries.append((schedule, label, entry))
                continue
            lacks_statistics = old.content is None and entry.source == "saved"
            is_unrecorded = twin.source.kind == "unrecorded"
            if schedule.runs_users_code(label) or lacks_statistics or is_unrecorded:
                replays.append(_to_replay(schedule, label, twin, old))
                covered.add(entry.family)
    for schedule, label, entry in new_entries:
        relative = relatives.get(label, relatives.get(entry.family))
        if relative is None or entry.family in covered or not schedule.runs_users_code(label):
            continue
        covered.add(entry.family)
        if rebuilt := schedule_as_stored(schedule, label, *relative):
            replays.append(_to_replay(rebuilt, label, *relative))
        elif entry.content and entry.content.code:
            unchecked.add(entry.family)
    return replays, unchecked


def _to_replay(schedule: EpisodeSchedule, label: str, point: Point, old: Entry) -> StoredEpisodes:
    """The episodes of the stored entry `old` at `point`, to be played again as `label` is."""
    digests = schedule.point.entries[label].content
    has_other_code = bool(digests and old.content and old.content.has_other_code(digests))
    if point.set_size and point.inputs and schedule.point.inputs:
        has_other_code |= point.inputs["channels"].has_other_code(schedule.point.inputs["channels"])
    return StoredEpisodes(
        label,
        functools.partial(schedule.task, label),
        old.records,
        old.first_format,
        was_edited=has_other_code and not old.keeps_state,
        may_be_wrong=point.has_false_distance(old),
    )
