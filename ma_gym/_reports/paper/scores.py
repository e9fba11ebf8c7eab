"""What the chosen policies scored at one point, on the seeds that all of them finished."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ma_gym._experiments.playing.episode import METRICS, curve_steps
from ma_gym._experiments.records.description import hashable
from ma_gym._experiments.records.journal import Record
from ma_gym._experiments.records.ledger import Entry, Point
from ma_gym._problem.objective import meets_target
from ma_gym._reports.failures import FailureCount
from ma_gym._reports.objectives import missed_seeds, seeds_left_out
from ma_gym._reports.paper.naming import Name
from ma_gym._reports.results import failure_notes
from ma_gym._reports.statistics import RUNS_TO_TRIM_ONE, Estimate, pooled_interval
from ma_gym._reports.summaries import summarise

ALL_METRICS = (*METRICS, "final_objective")  # what --metric may be
_ENOUGH_RUNS = 5  # with fewer, the interval is too wide to show much, and one odd run decides it
_NO_ESTIMATE: Estimate = {"mean": None, "ci95": None}


@dataclass
class PolicyScores:
    """One policy, or the pooled runs of one method, at one point.

    Attributes:
        style: its place among the policies shown, which gives it one look in every figure.
        axes: its swept options.
        is_ceiling: whether it knew more than noisy pilots tell.
        values: by metric, [runs,channels]. Only metrics that every episode recorded are here.
        curves: the objective in its own sign as [runs,channels,steps], with NaN for a missed
            target; None unless every episode recorded it.
        failures: over all its runs, also those that finished no episode and so have no values.
        records: [runs·seeds], those of each run in turn.
        channels: [seeds], the number of each seed's channel.
        user_rates: the final ones [episodes,K], also of the episodes that miss a target and that
            the rest leaves out; None unless every episode recorded them.
    """

    name: Name
    style: int
    axes: dict[str, Any]
    is_ceiling: bool
    values: dict[str, np.ndarray]
    curves: np.ndarray | None
    failures: FailureCount
    records: Sequence[Record]
    channels: np.ndarray
    user_rates: np.ndarray | None = None

    @property
    def policy(self) -> str:
        """Its name in a column of data, which does not depend on what failed at this point."""
        return f"{self.name} (ceiling)" if self.is_ceiling else str(self.name)

    @property
    def label(self) -> str:
        """Its name beside a row or curve, with the count of any failures."""
        return self.failures.mark(self.policy)

    @property
    def runs(self) -> int:
        """How many pooled runs have values; 1 for a single policy."""
        return len(self.values["seconds"])

    @property
    def is_bound(self) -> bool:
        """Whether it is the upper bound, which takes no steps."""
        return "distance" not in self.values

    def by_channel(self, values: np.ndarray) -> np.ndarray:
        """From values [runs·seeds,n] of its records to their means [runs,channels,n]."""
        return _channel_means(values.reshape(self.runs, len(self.channels), -1), self.channels)

    def mean(self, metric: str) -> Estimate:
        """The mean over runs and channels, with an interval that covers both."""
        return pooled_interval(self.values[metric]) if metric in self.values else _NO_ESTIMATE

    def _can_pair(self, other: "PolicyScores", metric: str) -> bool:
        return other is not self and metric in self.values and metric in other.values

    def minus(self, other: "PolicyScores | None", metric: str, scale: float = 1.0) -> Estimate:
        """The mean of its values less `scale` times the other's, paired by channel."""
        if other is None or not self._can_pair(other, metric):
            return _NO_ESTIMATE
        theirs = scale * other.values[metric]
        return pooled_interval(self.values[metric] - theirs.mean(axis=0), theirs.mean(axis=1))

    def percent_of(self, other: "PolicyScores | None", metric: str) -> Estimate:
        """Its mean as a percentage of the other's, with an interval by the delta method."""
        if other is None or not self._can_pair(other, metric):
            return _NO_ESTIMATE
        their_mean = float(other.values[metric].mean())
        if their_mean <= 0:
            return _NO_ESTIMATE
        ratio = float(self.values[metric].mean()) / their_mean
        ci95 = self.minus(other, metric, ratio)["ci95"]
        return {"mean": 100 * ratio, "ci95": None if ci95 is None else 100 * ci95 / their_mean}


@dataclass
class PointResults:
    """The scores of the policies shown at one point, and the notes on them.

    Attributes:
        point: with only those policies, and only the seeds that all of them finished.
        episodes: how many of those seeds the scores cover: all but any with a missed target.
        channels: how many distinct ones those episodes played.
    """

    point: Point
    scores: dict[Name, PolicyScores] = field(default_factory=dict)
    episodes: int = 0
    channels: int = 0
    omits_failed_seeds: bool = False  # from every policy's scores, whichever failed on them
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # the notes that may make the numbers wrong

    def having(self, metric: str) -> list[PolicyScores]:
        """The scores of the policies that recorded the metric."""
        return [scores for scores in self.scores.values() if metric in scores.values]

    def showing(self, metric: str) -> list[PolicyScores]:
        """`having`, and those that lack it for a missed target, whose count must still be seen."""
        return [s for s in self.scores.values() if metric in s.values or s.failures.missed]


def results_at(
    point: Point, groups: Mapping[Name, Sequence[str]], deals: bool, metric: str
) -> PointResults:
    """Score each group of labels under its name, on the seeds that all of them finished.

    Args:
        deals: whether seed s played channel s mod N of a set, as in `Ledger`.
        metric: the figure to compare. Only a power leaves out the seeds with a missed target.
    """
    shown = [label for labels in groups.values() for label in labels]
    present = {label: point.entries[label] for label in shown if label in point.entries}
    played = {label: entry for label, entry in present.items() if entry.records}
    failures = [
        {"policy": label, "seed": seed, "error": error}
        for label, entry in present.items()
        for seed, error in sorted(entry.failures.items())
    ]
    shared = replace(point, entries={})
    results = PointResults(shared, doubts=failure_notes(failures))
    results.notes += [f"{k} has no finished episode." for k in present if k not in played]
    if not played:
        return results
    seeds = _shared_seeds(point, played)
    results.notes += _notes_on_seeds(played, len(seeds))
    results.omits_failed_seeds = any(entry.failures for entry in played.values())
    for label, entry in played.items():
        records = {seed: entry.records[seed] for seed in seeds}
        shared.entries[label] = replace(entry, seeds=set(seeds), failures={}, records=records)
    evaluation = summarise(shared, None, deals)
    results.doubts += evaluation._doubts
    results.notes += [note for note in evaluation.notes if note not in results.doubts]
    left_out = seeds_left_out({label: entry.records for label, entry in shared.entries.items()})
    if metric == "final_objective":
        seeds = [seed for seed in seeds if seed not in left_out]
    channels = _channel_numbers(shared, seeds)
    results.episodes = len(seeds)
    results.channels = int(channels.max()) + 1
    for style, (name, labels) in enumerate(groups.items()):
        members = {label: shared.entries[label] for label in labels if label in played}
        if not members:
            continue
        _check_members(name, members)
        results.notes += _notes_on_pool(name, len(members))
        entries = [present[label] for label in labels if label in present]
        count = FailureCount.total(map(_failure_count, entries))
        runs = [replace(e, records={s: e.records[s] for s in seeds}) for e in members.values()]
        results.scores[name] = _scores(name, style, runs, channels, point, count)
        rates = [r.get("user_rates") for entry in members.values() for r in entry.records.values()]
        if None not in rates:
            results.scores[name].user_rates = np.array(rates, float)
        if left_out and metric != "final_objective":  # it would cover other seeds than a note says
            results.scores[name].values.pop("final_objective", None)
    return results


def _failure_count(entry: Entry) -> FailureCount:
    return FailureCount(len(entry.failures), len(entry.records), len(missed_seeds(entry.records)))


def _shared_seeds(point: Point, played: Mapping[str, Entry]) -> list[int]:
    """The seeds that every policy finished, in order. There must be one."""
    seeds = set.intersection(*(set(entry.records) for entry in played.values()))
    if not seeds:
        raise ValueError(
            f"there is no seed{point.where} that all of {', '.join(played)} have played; play the "
            "same seeds, or choose some of them with --policy"
        )
    return sorted(seeds)


def _notes_on_seeds(played: Mapping[str, Entry], shared_count: int) -> Iterator[str]:
    """Notes on finished episodes that go unused, and on those that are still to play."""
    counts = {label: len(entry.records) for label, entry in played.items()}
    if surplus := [f"{n} of {label}" for label, n in counts.items() if n > shared_count]:
        yield (
            f"Only the {shared_count} seeds that every policy has finished are used, though there "
            f"are {', '.join(surplus)}."
        )
    for label, entry in played.items():
        if missing := len(entry.seeds) - len(entry.records) - len(entry.failures):
            yield f"{label} has yet to play {missing} of its {len(entry.seeds)} episodes."


def _channel_numbers(point: Point, seeds: Sequence[int]) -> np.ndarray:
    """For each seed, the number of its channel, counted from 0 in order of first appearance."""
    names = []
    for seed in seeds:
        records = (entry.records[seed] for entry in point.entries.values())
        recorded = next((record["channel"] for record in records if "channel" in record), None)
        names.append(recorded or point.channels.get(seed, seed))
    numbers = {name: i for i, name in enumerate(dict.fromkeys(names))}
    return np.array([numbers[name] for name in names])


def _check_members(name: Name, members: Mapping[str, Entry]) -> None:
    """Refuse several policies under one name unless they are a pool, and a pool with a repeat."""
    if len(members) > 1 and not name.is_pooled:
        raise ValueError(
            f"{' and '.join(members)} would all be called {str(name)!r}; give each its own label, "
            "or use --pool for training seeds of one method"
        )
    first_labels: dict[Any, str] = {}
    for label, entry in members.items():
        # The same agent twice would shrink the interval, and two trained ones never score alike.
        # Agents that never move do, so those are told apart by their code and weights.
        if any(record.get("distance") for record in entry.records.values()):
            # Under "least_power" all have the same rates.
            key: Any = tuple((r["final_wsr"], r.get("final_value")) for r in entry.records.values())
        else:
            digests = [entry.content.parts, entry.content.code] if entry.content else None
            key = hashable([entry.source, entry.options, digests])
        if first_labels.setdefault(key, label) != label:
            raise ValueError(f"{first_labels[key]} and {label} are the same agent; pool it once")


def _notes_on_pool(name: Name, runs: int) -> Iterator[str]:
    """Notes on what the statistics of a pool with few runs cannot show."""
    if name.is_pooled and runs == 1:
        yield f"{name} has one run, so its interval says nothing of training seeds."
    elif name.is_pooled and runs < _ENOUGH_RUNS:
        yield (
            f"{name} pools only {runs} runs, so its interval is wide and rests on their being near "
            f"normal; train {_ENOUGH_RUNS} or more."
        )
    if 1 < runs < RUNS_TO_TRIM_ONE:
        yield (
            f"The IQM of {name} is no guard against a run that trained badly: with fewer than "
            f"{RUNS_TO_TRIM_ONE} runs, some of that run's scores are in the middle half."
        )


def _scores(
    name: Name,
    style: int,
    runs: list[Entry],
    channels: np.ndarray,
    point: Point,
    count: FailureCount,
) -> PolicyScores:
    """Gather the runs' records, which have the same seeds, into arrays.

    Args:
        channels: [seeds], the number of each seed's channel.
        count: of failures, also on the seeds that the records leave out.
    """
    records = [record for run in runs for record in run.records.values()]

    def gather(key: str) -> np.ndarray:
        values = np.array([[record[key] for record in run.records.values()] for run in runs], float)
        return _channel_means(_in_own_sign(values, point) if key == "curve" else values, channels)

    axes = runs[0].axes if name.options else {}
    is_ceiling = any("ceiling" in record for record in records)
    values = {metric: gather(metric) for metric in ALL_METRICS if all(metric in r for r in records)}
    steps = len(curve_steps(point.settings["max_episode_steps"]))
    has_curves = all(len(record.get("curve", ())) == steps for record in records)
    curves = gather("curve") if has_curves else None
    return PolicyScores(name, style, axes, is_ceiling, values, curves, count, records, channels)


def _in_own_sign(values: np.ndarray, point: Point) -> np.ndarray:
    """The objective's figures for the environment's values, with NaN for a missed target."""
    if point.has_target:
        values = np.where(meets_target(values), values, np.nan)
    return -values if point.objective and point.objective.minimize else values


def _channel_means(values: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """From [runs,seeds,...] to [runs,channels,...], since a channel's seeds are not independent."""
    counts = np.bincount(channels)
    if len(counts) == len(channels):
        return values
    sums = np.add.reduceat(values[:, np.argsort(channels)], counts.cumsum() - counts, axis=1)
    return sums / counts.reshape(-1, *[1] * (values.ndim - 2))
