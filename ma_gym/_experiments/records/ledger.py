"""What a folder of `evaluate` or `sweep` holds, as plain data that needs no environment.

The fields of these classes are the keys of `run.json`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ma_gym._experiments.records.channel_record import ChannelRecord
from ma_gym._experiments.records.digests import InputDigests
from ma_gym._experiments.records.folders import FORMAT_VERSION
from ma_gym._experiments.records.journal import Key, Record
from ma_gym._problem.objective import ObjectiveLabel

BOUND_LABEL = "upper bound"  # of the row that shows a bound in place of a policy
# What an error calls each of a point's inputs.
INPUT_TITLES = {
    "channels": "the problem",
    "beamforming": "the beamforming",
    "objective": "the objective",
}
SOURCE_SETTINGS = ("channels", "channel_options")  # those that choose the channels
_LABEL_KEYS = {part: f"the objective's {part}" for part in ObjectiveLabel._fields}


@dataclass
class Entry:
    """One policy at one point.

    Attributes:
        source: its name, or that of its class or function.
        options: those that it was given. A saved agent's "path" is a digest of the file.
        family: its label, less any options that a sweep varies.
        varied: those options.
        text: what `--policy` takes for the family; None for an object that was passed in Python.
        weights: the version that the plain name of a shipped agent stood for.
        content: digests of its code and weights; None where the folder did not record them.
        first_format: the format version of the folder when its first episode was stored.
        interface: the "observation", "action" and "beamforming" that it got, as far as known.
        scheme: those of its options that set its "movable", "movement" or "beamforming".
        remarks: sentences for beside the table.
        doubts: the same, for what may make the numbers wrong.
        unverified: doubts that arose when the run resumed. They last as long as its episodes.
        seeds: all that were asked for.
        failures: the error of each seed that raised.
        records: the finished episodes by seed, which the journal keeps.
    """

    source: str
    options: dict[str, Any]
    family: str
    varied: dict[str, Any] = field(default_factory=dict)
    text: str | None = None
    weights: str | None = None
    content: InputDigests | None = None
    first_format: int = FORMAT_VERSION
    interface: dict[str, str] = field(default_factory=dict)
    scheme: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    unverified: list[str] = field(default_factory=list)
    seeds: set[int] = field(default_factory=set)
    failures: dict[int, str] = field(default_factory=dict)
    records: dict[int, Record] = field(default_factory=dict)

    @property
    def keeps_state(self) -> bool:
        """Whether playing changes the user's own variables, so that their digests tell nothing."""
        return any("changed" in record for record in self.records.values())

    @property
    def axes(self) -> dict[str, Any]:
        """The varied options, by the names that a sweep gives them."""
        return {f"{self.family}.{option}": value for option, value in self.varied.items()}


@dataclass
class Point:
    """One problem, and the policies that play it. An evaluation has one point, with no values.

    Attributes:
        number: by which the journal knows it.
        values: those of the swept settings.
        settings: all of them, with any file of channels as a digest.
        given: channels and functions as a command line names them, where that is known.
        metric: the figure by which to compare policies.
        source: where its channels come from.
        inputs: by setting, the digests of its channels and of each function that is the user's;
            None where the folder did not record them.
        channels: a name for each seed's channel, if they come from a set or pool.
        entries: by label.
        objective: the name, unit and direction of its "final_objective"; None under the weighted
            sum rate, and for a bare function.
    """

    number: int
    values: dict[str, Any]
    settings: dict[str, Any]
    given: dict[str, Any]
    metric: str
    source: ChannelRecord
    inputs: dict[str, InputDigests] | None
    channels: dict[int, str] = field(default_factory=dict)
    entries: dict[str, Entry] = field(default_factory=dict)
    objective: ObjectiveLabel | None = None

    @property
    def where(self) -> str:
        """For a message: " at num_users=2" in a sweep, and nothing in an evaluation."""
        return f" at {point_name(self.values)}" if self.values else ""

    @property
    def has_own_objective(self) -> bool:
        """Whether its objective is any but the weighted sum rate, be it built in or not."""
        return self.settings["objective"] != "weighted_sum_rate"

    @property
    def has_target(self) -> bool:
        """Whether an episode can miss a target rate, and then has no "final_objective"."""
        return self.settings["objective"] == "least_power"

    @property
    def problem(self) -> dict[str, Any]:
        """Its settings, with the name, unit and direction under which its objective is shown."""
        shown = self.objective._asdict() if self.objective else {}
        return self.settings | {key: shown.get(part) for part, key in _LABEL_KEYS.items()}

    @property
    def set_size(self) -> int:
        """How many channels there are, if they are a finite set; otherwise 0."""
        return self.source.size if self.source.kind == "set" else 0

    @property
    def seeds(self) -> list[int]:
        """The seeds that any of its policies was asked to play."""
        return sorted(set().union(*(entry.seeds for entry in self.entries.values())))

    def has_false_distance(self, entry: Entry) -> bool:
        """Whether an earlier release may have counted travel here for antennas that do not exist.

        Random layouts on ports had them, both as an episode's start and as a restart of `search`.
        """
        settings = self.settings
        if entry.first_format >= 4 or not settings["ports"] or settings["num_antennas"] % 8 == 0:
            return False
        weighs_travel = entry.source in ("search", "estimate") and settings["movement_cost"] > 0
        return weighs_travel or settings["initial_layout"] == "random"

    def key(self, label: str, seed: int) -> Key:
        """An episode's key in the journal."""
        return (self.number, label, seed) if self.values else (label, seed)


@dataclass
class Ledger:
    """A run of `evaluate` or `sweep`: its points, and at each an entry for each policy.

    Attributes:
        env: the environment's id.
        axes: the names of the swept settings and options, the horizontal one first.
        points: in the order in which tables show them.
        deals: whether seed s plays channel s mod N of a set. The first release drew one.
        reference: the label that paired figures compare with.
        versions: of Python and the libraries, for each installation that played episodes.
    """

    env: str
    axes: list[str]
    points: list[Point]
    deals: bool = True
    reference: str | None = None
    versions: list[dict[str, str]] = field(default_factory=list)

    @property
    def command(self) -> str:
        return "sweep" if self.axes else "evaluate"

    def entries(self) -> Iterator[tuple[Point, str, Entry]]:
        """Each entry, with its point and label."""
        for point in self.points:
            for label, entry in point.entries.items():
                yield point, label, entry


def point_name(values: Mapping[str, Any]) -> str:
    """A point's name, such as "num_users=2, movement=planar"."""
    return ", ".join(f"{name}={value}" for name, value in values.items())


def title_of(label: str) -> str:
    """A policy, as an error names it."""
    return "the bound" if label == BOUND_LABEL else f"policy {label!r}"


def swept_settings(axes: Iterable[str]) -> set[str]:
    """The settings that may differ along these axes. An option of a file changes its channels."""
    names: set[str] = set()
    for name in axes:
        names.update(SOURCE_SETTINGS if is_source_axis(name) else [name])
    if "objective" in names:
        names.update(_LABEL_KEYS.values())
    return names


def is_source_axis(name: str) -> bool:
    """Whether a sweep over `name` changes where the channels come from."""
    return name in SOURCE_SETTINGS or name.startswith("channel_options.")


def seed_ranges(seeds: Iterable[int]) -> list[range]:
    """Seeds as the fewest ranges of consecutive ones."""
    ranges: list[range] = []
    for seed in sorted(seeds):
        if ranges and ranges[-1].stop == seed:
            ranges[-1] = range(ranges[-1].start, seed + 1)
        else:
            ranges.append(range(seed, seed + 1))
    return ranges
