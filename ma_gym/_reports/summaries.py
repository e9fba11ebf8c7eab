"""From the episodes at one point to their means, intervals and notes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ma_gym._experiments.playing.episode import METRICS
from ma_gym._experiments.records.description import without
from ma_gym._experiments.records.ledger import Point
from ma_gym._experiments.records.outcomes import final_states_of
from ma_gym._reports import notes
from ma_gym._reports.objectives import label_cells, missed_seeds, seeds_left_out
from ma_gym._reports.results import Evaluation, Row
from ma_gym._reports.statistics import mean_interval, percent_interval

_ROW_KEYS = (
    *METRICS,
    "final_objective",
    "target_met",
    "converged",
)  # those of a record that users get
_NO_INTERFACE = dict.fromkeys(["observation", "action", "beamforming"])  # the upper bound has none

Records = dict[int, Row]  # one policy's finished episodes, by seed


def summarise(point: Point, reference: str | None, deals: bool) -> Evaluation:
    """The `Evaluation` of all policies at a point.

    Args:
        reference: the label that paired figures compare with, if it is at this point.
        deals: whether seed s played channel s mod N of a set, as in `Ledger`.
    """
    episodes = {label: _records_with_channels(point, label) for label in point.entries}
    if reference not in episodes:
        reference = None
    left_out = seeds_left_out(episodes)
    comparable = {label: _comparable(records, left_out) for label, records in episodes.items()}
    baseline = comparable.get(reference or "", {})
    summary, rows, failures = {}, [], []
    for label, entry in point.entries.items():
        summary[label] = _policy_summary(point, comparable[label], baseline)
        summary[label] |= {"failed": len(entry.failures)} | _NO_INTERFACE | entry.interface
        head = point.values | entry.axes | {"policy": label}
        for seed, record in episodes[label].items():
            rows.append(head | {"seed": seed} | _row_cells(point, record))
        for seed, error in sorted(entry.failures.items()):
            failures.append(head | {"seed": seed, "error": error})
    final_states = {label: final_states_of(records) for label, records in episodes.items()}
    evaluation = Evaluation(rows, summary, failures, reference, point.metric == "return")
    vars(evaluation).update(  # the class is frozen, and these are no arguments of its constructor
        _by_mean=point.metric == "mean_wsr",
        _objective=point.objective,
        _point=point.values,
        _settings=point.settings,
        _final_states={label: states for label, states in final_states.items() if states},
        _advice=notes.advice_in(episodes),
        _remarks=notes.remarks_at(point, episodes, deals),
        _doubts=notes.doubts_at(point, episodes),
    )
    return evaluation


def _row_cells(point: Point, record: Row) -> Row:
    """An episode's figures in `Evaluation.episodes`. An objective that has a label comes first."""
    figures = {key: record[key] for key in record if key in _ROW_KEYS}
    if point.objective is None:
        return figures
    return {"final_objective": None} | label_cells(point.objective) | figures


def _comparable(records: Records, left_out: set[int]) -> Records:
    """A policy's records, with "final_objective" only in those that its mean may cover."""
    unused = left_out if missed_seeds(records) <= left_out else records.keys()
    return records | {
        seed: without(records[seed], ["final_objective"]) for seed in records if seed in unused
    }


def _records_with_channels(point: Point, label: str) -> Records:
    """A policy's records in order of seed, each with a "channel": its name, or else the seed."""
    records = sorted(point.entries[label].records.items())
    return {seed: {"channel": point.channels.get(seed, seed), **record} for seed, record in records}


def _seeds_by_channel(records: Records, other: Records, metric: str) -> Iterable[list[int]]:
    """The seeds on which both policies have the metric, grouped by the first one's channel."""
    groups: dict[Any, list[int]] = {}
    for seed, record in records.items():
        if metric in record and metric in other.get(seed, ()):
            groups.setdefault(record["channel"], []).append(seed)
    return groups.values()


def _channel_means(records: Records, metric: str, groups: Iterable[list[int]]) -> list[float]:
    """The metric's mean over each group of seeds, since a channel's repeats are not independent."""
    by_channel = ([records[seed][metric] for seed in seeds] for seeds in groups)
    return [values[0] if len(values) == 1 else float(np.mean(values)) for values in by_channel]


def _policy_summary(point: Point, records: Records, baseline: Records) -> Row:
    """One policy's figures in `Evaluation.summary`. `baseline` has the reference's records."""

    def paired(metric: str) -> tuple[list[float], list[float]]:
        groups = _seeds_by_channel(records, baseline, metric)
        return _channel_means(records, metric, groups), _channel_means(baseline, metric, groups)

    final_metric = "final_objective" if point.has_own_objective else "final_wsr"
    percent_metric = "mean_wsr" if point.metric == "mean_wsr" else final_metric
    summary: Row = {"episodes": len(records)}
    summary["channels"] = len({record["channel"] for record in records.values()})
    if point.has_target:
        summary["missed"] = len(missed_seeds(records))
    leading = [final_metric] if point.objective else []
    for metric in *leading, *METRICS, final_metric:
        groups = _seeds_by_channel(records, records, metric)
        summary[metric] = mean_interval(_channel_means(records, metric, groups))
    summary["percent_of_reference"] = percent_interval(*paired(percent_metric))
    if point.objective and point.objective.minimize:  # above 100 would then mean worse
        summary["percent_of_reference"] = {"mean": None, "ci95": None}
    for metric in "final_wsr", final_metric, "mean_wsr", "return":
        summary[f"{metric}_difference"] = mean_interval(np.subtract(*paired(metric)))
    summary["not_converged"] = sum(record.get("converged") is False for record in records.values())
    summary["not_arrived"] = sum("steps_short" in record for record in records.values())
    summary["ceiling"] = any("ceiling" in record for record in records.values())
    return summary
