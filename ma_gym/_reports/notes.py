"""The sentences that stand beside a table of results."""

import statistics
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ma_gym._experiments.playing.episode import score_in
from ma_gym._experiments.playing.setup import INTERFACE_SETTINGS
from ma_gym._experiments.records.journal import Record
from ma_gym._experiments.records.ledger import BOUND_LABEL, Point
from ma_gym._experiments.records.weight_versions import NEWEST, edition
from ma_gym._problem.objective import POWER_CEILING_DBM, meets_target
from ma_gym._problem.scenario import OBJECTIVES
from ma_gym._reports.objectives import Episodes, missed_seeds, seeds_left_out
from ma_gym._reports.scheme_names import on_schemes

# A Solution's W is clearly another beamformer past these shares of the rate. The oracle's is the
# scenario's on most channels, and a local optimum up to 8% away on about one in ten crowded ones.
_TYPICAL_GAP, _MEAN_GAP = 0.01, 0.05


def remarks_at(point: Point, episodes: Episodes, deals: bool) -> list[str]:
    """What a reader must know of how one point's policies were played."""
    remarks = [
        *on_missed_targets(episodes, point),
        *on_ceilings(episodes),
        *on_arrival(episodes, point),
        *on_other_gaps(episodes, point),
        *on_solutions(episodes, point),
        *on_beams_for_objective(episodes, point),
        *on_schemes(point),
        *on_position_errors(point),
        *(remark for entry in point.entries.values() for remark in entry.remarks),
        *on_weights(point),
        *on_beamformers(episodes),
        *on_interfaces(point),
        *on_repeats(episodes, point, deals),
        *on_pool(point),
        *on_seeds(point),
        *on_old_timings(point),
    ]
    return list(dict.fromkeys(remarks))


def doubts_at(point: Point, episodes: Episodes) -> list[str]:
    """Remarks that may make the numbers wrong."""
    entries = point.entries.values()
    doubts = [
        *(doubt for entry in entries for doubt in entry.doubts),
        *on_pairing(episodes),
        *on_shared_state(episodes),
        *on_unrepeatable(episodes),
        *on_false_distance(point),
        *(doubt for entry in entries for doubt in entry.unverified),
    ]
    return list(dict.fromkeys(doubts))


def _rows_with(field: str, episodes: Episodes) -> dict[str, list[Record]]:
    """By label, the records that have a field. A policy with none is left out."""
    rows = {label: [r for r in episodes[label].values() if field in r] for label in episodes}
    return {label: rows[label] for label in rows if rows[label]}


def advice_in(episodes: Episodes) -> dict[str, str]:
    """How each policy that did not converge could, where it has said so."""
    return {label: rows[-1]["advice"] for label, rows in _rows_with("advice", episodes).items()}


def on_convergence(summary: Mapping[str, Any], advice: Mapping[str, str]) -> Iterator[str]:
    """Solvers that reached their limit of iterations."""
    for label, figures in summary.items():
        if figures["not_converged"]:
            counts = f"{figures['not_converged']} of {figures['episodes']}"
            way_out = f"; {advice[label]}" if label in advice else ""
            yield f"{label} stopped without converging in {counts} episodes{way_out}."


def on_missed_targets(episodes: Episodes, point: Point) -> Iterator[str]:
    """Which episodes the mean power covers, where some ended without the target rate."""
    if left_out := seeds_left_out(episodes):
        played = len(set().union(*episodes.values()))
        yield (
            f"Every mean power leaves out the same {len(left_out)} of {played} episodes, in which "
            "a policy missed the target rate. Fewer misses come before less power."
        )
    for label, records in episodes.items():
        if missed_seeds(records) - left_out:
            yield (
                f"{label} missed the target rate in {len(missed_seeds(records))} of {len(records)} "
                "episodes, which is too often for a fair mean power."
            )
    if point.has_target and point.metric == "return":
        yield (
            f"The return adds up minus the power in dBm, and less than −{POWER_CEILING_DBM:g} for "
            "each step that misses the target rate."
        )


def on_ceilings(episodes: Episodes) -> Iterator[str]:
    """Policies that knew more than noisy pilots tell."""
    for label, rows in _rows_with("ceiling", episodes).items():
        ways = " and ".join(sorted({row["ceiling"] for row in rows}))
        yield f"{label} is a ceiling, not a rival: it {ways}."


def on_arrival(episodes: Episodes, point: Point) -> Iterator[str]:
    """Solvers whose antennas had not reached the plan when the episode ended."""
    for label, late in _rows_with("steps_short", episodes).items():
        records = episodes[label]
        steps = point.settings["max_episode_steps"] + max(row["steps_short"] for row in late)
        remedy = f"raise max_episode_steps to at least {steps}, or raise max_step"
        if any(row.get("keeps_order") for row in late):
            jump = max(np.max(point.settings[name]) for name in ("tx_region", "rx_region"))
            remedy = (
                "the problem tells antennas apart, so each must reach its own place, and they "
                f"may block each other. Set max_step={jump:g}, which lets them jump there"
            )
        yield (
            f"{label} had not arrived at its planned layout in {len(late)} of {len(records)} "
            f"episodes. {_planned(records, point)}; {remedy}."
        )


def on_other_gaps(episodes: Episodes, point: Point) -> Iterator[str]:
    """Episodes that end at the planned layout, and yet not on the plan's value."""
    for label, rows in _rows_with("planned_wsr", episodes).items():
        if not (gaps := [row for row in rows if "steps_short" not in row]):
            continue
        records = episodes[label]
        remedy = (
            "its antennas arrive to within 2e-6 wavelengths, so the objective or beamformer is "
            "random, or jumps right there. Make it repeatable, and plan with a margin"
        )
        if any(row.get("beamformer_unused") for row in gaps):
            remedy = (
                "a solver's beamformer is not used when another policy holds the solver. Pass the "
                "solver itself, or act under beamforming='agent'"
            )
        yield (
            f"{label} ended on another value than its plan's in {len(gaps)} of {len(records)} "
            f"episodes. {_planned(records, point)}; {remedy}."
        )


def _planned(records: Mapping[int, Record], point: Point) -> str:
    """A sentence, without its end, on the mean value of a policy's plans."""
    reached = "final_objective" if point.has_own_objective else "final_wsr"
    values = np.array([row.get("planned_wsr", score_in(row, reached)) for row in records.values()])
    if point.has_target and (missed := np.count_nonzero(~meets_target(values))):
        return f"Its plans miss the target rate in {missed}"
    mean = values.mean()
    if point.objective:
        name, unit, minimize = point.objective
        return f"Its plans have a mean {name} of {-mean if minimize else mean:.4g} {unit}".rstrip()
    figure = f"objective of {mean:.4g}" if point.has_own_objective else f"rate of {mean:.2f}"
    return f"Its plans have a mean {figure}"


def on_solutions(episodes: Episodes, point: Point) -> Iterator[str]:
    """Solvers whose `Solution`s hold a W that is clearly not the scenario's."""
    for label, records in episodes.items():
        rows = [row for row in records.values() if {"solution_gap", "solution_wsr"} <= row.keys()]
        gaps = [row["solution_gap"] for row in rows]
        if gaps and (statistics.median_low(gaps) > _TYPICAL_GAP or np.mean(gaps) > _MEAN_GAP):
            yield (
                f"{label} is scored with the scenario's beams{_beside_own_beams(rows, point)}; to "
                "score that, give the policy the option own_beamformer=true, or return (tx, rx, W)."
            )


def _beside_own_beams(rows: list[Record], point: Point) -> str:
    """The middle of the note of `on_solutions`: what each of the two beamformers gives."""
    own = "The beamformer in its Solution"
    if point.objective is None or not all("solution_objective" in row for row in rows):
        scored = np.mean([row["final_wsr"] for row in rows])
        planned = np.mean([row["solution_wsr"] for row in rows])
        return f", at a final rate of {scored:.2f}. {own} gives {planned:.2f}"
    values = np.array([row["solution_objective"] for row in rows])
    if point.has_target and not meets_target(values).all():
        missed = np.count_nonzero(~meets_target(values))
        return f". {own} misses the target in {missed} of {len(rows)} episodes"
    name, unit, minimize = point.objective
    return f". {own} gives a {name} of {-values.mean() if minimize else values.mean():.2f} {unit}"


def on_position_errors(point: Point) -> Iterator[str]:
    """Baselines that a reader takes for fixed antennas, though they have the position error."""
    labels = [label for label in point.entries if label.partition(",")[0] in ("hold", "selection")]
    if labels and point.settings["position_error"]:
        yield (
            f"The antennas of {' and '.join(labels)} may move, so they have the position error. "
            "For fixed antennas, which have none, compare with fpa or search,movable=none."
        )


def on_beams_for_objective(episodes: Episodes, point: Point) -> Iterator[str]:
    """WMMSE and zero forcing share out the power for the sum rate, under a user's objective."""
    if point.settings["objective"] in OBJECTIVES:
        return
    used = {
        entry.interface.get("beamforming", point.settings["beamforming"])
        for label, entry in point.entries.items()
        if label != BOUND_LABEL
        and not all(row.get("own_beamformer") for row in episodes[label].values())
    }
    for name in sorted(used & {"wmmse", "zf"}):
        if point.settings["link"] == "uplink":
            yield (
                f"Under beamforming={name!r} every user sends at full power, whatever the "
                "objective is. For other powers, set beamforming to a function, or return W from a "
                "solver."
            )
            continue
        yield (
            f"The beams of beamforming={name!r} serve the weighted sum rate, not the objective, "
            "and may switch weak users off. For other beams, set beamforming to 'rzf' or to a "
            "function, or return W from a solver."
        )


def on_weights(point: Point) -> Iterator[str]:
    """The version of a shipped agent's weights, where its name has stood for several."""
    for entry in point.entries.values():
        if entry.weights and NEWEST.get(entry.source, 1) > 1 and entry.options.get("trained", True):
            newest = edition(entry.source)
            later = "" if entry.weights == newest else f", with which this run began, not {newest}"
            yield f"{entry.source} has the weights {entry.weights}{later}."


def on_beamformers(episodes: Episodes) -> Iterator[str]:
    """Solvers that are scored with the W that they returned."""
    for label in _rows_with("own_beamformer", episodes):
        yield f"{label} is scored with its own beamformer."


def on_interfaces(point: Point) -> Iterator[str]:
    """Policies that had another observation, action or beamformer than the run's."""
    for setting in "observation", *INTERFACE_SETTINGS:
        usual = point.settings[setting]
        labels: dict[str, list[str]] = {}  # by the value that they used
        for label, entry in point.entries.items():
            used = usual if setting in entry.scheme else entry.interface.get(setting, usual)
            # Of a user's own beamformer there are two names; a policy may ask only for these.
            if used != usual and (setting != "beamforming" or used in ("agent", "wmmse")):
                labels.setdefault(used, []).append(label)
        for used, (*others, last) in labels.items():
            who = f"{', '.join(others)} and {last}" if others else last
            cost = " The look-ahead counts as decision time." if used == "lookahead" else ""
            yield f"{who} used {setting}={used!r}, not {usual!r}.{cost}"


def on_repeats(episodes: Episodes, point: Point, deals: bool) -> Iterator[str]:
    """Channels that were played twice, and those of a set that were not played."""
    played = max(episodes.values(), key=len)
    distinct = len({row["channel"] for row in played.values()})
    stored = point.set_size
    if distinct < len(played):
        yield (
            f"The {len(played)} episodes played {distinct} different channels. Each channel's "
            "episodes are averaged first, so the intervals count channels."
        )
    if stored > 1 and not deals:
        yield (
            "This folder is from a release that drew from the set with replacement; a new folder "
            f"plays each of its {stored} channels once before any repeats."
        )
    elif stored and (count := len({seed % stored for seed in point.seeds})) < stored:
        yield f"{count} of the set's {stored} channels were played; episodes={stored} plays all."


def on_pool(point: Point) -> Iterator[str]:
    """Episodes draw the same users again and again, so they are no sample of other users."""
    caveat = (
        "They leave out how the results would differ for other users of the same scene, which "
        "more episodes do not reduce."
    )
    if point.source.kind == "pool":
        yield f"The intervals hold for this pool's {point.source.size} users only. {caveat}"
    # An older sweep over channels says what they were at its first point alone.
    is_set = str(point.given.get("channels")).lower().endswith((".npz", ".mat"))
    if point.source.kind == "unrecorded" and not is_set:
        yield f"If these channels are from a pool, the intervals hold for its users only. {caveat}"


def on_seeds(point: Point) -> Iterator[str]:
    """A folder that has grown, or whose run was cut short, need not be even."""
    total = len(point.seeds)
    for label, entry in point.entries.items():
        if missing := len(entry.seeds) - len(entry.records) - len(entry.failures):
            yield f"{label} has yet to play {missing} of its {len(entry.seeds)} episodes."
        if len(entry.seeds) < total:
            yield (
                f"{label} was run on {len(entry.seeds)} of the {total} seeds, so only paired "
                "figures compare it with the others."
            )


def on_old_timings(point: Point) -> Iterator[str]:
    """Decision times that the first release stored without the look-ahead's share."""
    for label, entry in point.entries.items():
        usual = "lookahead" if entry.source == "learned" else None
        looks_ahead = entry.interface.get("observation", usual) == "lookahead"
        if looks_ahead and any("curve" not in record for record in entry.records.values()):
            yield f"The times that an earlier release stored for {label} leave out its look-ahead."


def on_pairing(episodes: Episodes) -> Iterator[str]:
    """A sampler that gave two policies different channels for one seed."""
    channels: dict[int, set[Any]] = {}
    for records in episodes.values():
        for seed, row in records.items():
            channels.setdefault(seed, set()).add(row["channel"])
    # Episodes that the first release stored are known by their seed alone.
    if unfair := sum(len(names - {seed}) > 1 for seed, names in channels.items()):
        yield (
            f"The sampler gave the policies different channels for {unfair} of the seeds, so the "
            "comparison is not paired; draw only from the generator that it is given."
        )


def on_shared_state(episodes: Episodes) -> Iterator[str]:
    """A user's variables that an episode changed, and that the next one meets."""
    for label, records in episodes.items():
        if names := sorted({name for row in records.values() for name in row.get("changed", ())}):
            yield (
                f"Playing {label} changes {', '.join(names)}, which outlives the episode. If that "
                "bears on actions or channels, the rates depend on the order of episodes and on "
                "jobs; keep such state on the policy object."
            )


def on_unrepeatable(episodes: Episodes) -> Iterator[str]:
    """Code that a worker could not check, since it never plays an episode alike."""
    for label in _rows_with("unrepeatable", episodes):
        yield (
            f"{label} plays an episode differently each time, so it cannot be known whether the "
            "workers had the caller's code. Draw from the seed that it is given, and keep no "
            "state across episodes."
        )


def on_false_distance(point: Point) -> Iterator[str]:
    """Episodes that an earlier release stored with too long a distance."""
    for label, entry in point.entries.items():
        if point.has_false_distance(entry):
            yield (
                f"An earlier release stored episodes of {label}, and counted too much travel on "
                "ports, so its distance and return may be wrong. A new folder corrects them."
            )
