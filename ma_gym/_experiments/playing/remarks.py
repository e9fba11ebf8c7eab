"""What a reader must know about a trained agent: where it was trained, and on which channels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ma_gym._channels.identity import unpack_ids
from ma_gym._envs.core.origin import SAMPLER_SOURCE, STORED_SOURCE, source_name
from ma_gym._envs.support.fixed_settings import LATER_SETTINGS
from ma_gym._experiments.playing.setup import Setup
from ma_gym._experiments.records.description import describe
from ma_gym._problem.functions import FUNCTION_SETTINGS
from ma_gym._problem.settings import Settings
from ma_gym._sources.sources import MODEL_NAMES

# An agent gets the observation that it was trained with, and a score does not depend on how
# training was rewarded.
_IGNORED_SETTINGS = ("observation", "reward")
_PREFIX = "channel_options."  # of a channel option that training drew by itself
RANDOM_WEIGHTS = "random"  # among the values from which training draws the users' weights


@dataclass(frozen=True)
class Provenance:
    """How a trained agent was made. A policy offers one as `_provenance`.

    Attributes:
        inputs: digests of its weights and statistics, by name.
        settings: those that it was trained with, if they are known.
        links: for "training" and "validation", the packed identities of a set's or pool's links.
        seeds: for the same, the seeds of the episodes.
        remarks: anything else that a reader must know, each to follow the policy's label.
        varied: the values of the settings that training drew, which replace those in `settings`.
        code: a digest of the user's own classes in it, such as a features extractor, if it has any.
    """

    inputs: Mapping[str, str]
    settings: Mapping[str, Any] | None = None
    links: Mapping[str, str] | None = None
    seeds: Mapping[str, range] | None = None
    remarks: tuple[str, ...] = ()
    varied: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    code: str | None = None


def remarks_on(provenance: Provenance, setup: Setup, seeds: range) -> list[str]:
    """Remarks on an agent that plays these seeds in `setup`. Each follows the policy's label."""
    remarks = list(provenance.remarks)
    if provenance.settings is None:
        return remarks
    if differences := _differences(provenance, setup):
        remarks.append(f"was trained for other settings: {', '.join(differences)}.")
    advice = "score on seeds from 0"
    if source_name(setup.settings) == STORED_SOURCE:
        advice = "train with channel_options.split=train, and score with split=test"
    for use, count in _episodes_seen(provenance, setup, seeds).items():
        if count:
            remarks.append(
                f"met the channels of {count} of these {len(seeds)} episodes in {use}, which "
                f"flatters its score; {advice}."
            )
    return remarks


def _differences(provenance: Provenance, setup: Setup) -> list[str]:
    """A text "name=trained (here value)" for each setting that training did not cover."""
    trained, varied = describe(provenance.settings), provenance.varied
    here = describe(setup.keywords() | {"channels": source_name(setup.settings)})
    if trained.get("channels") not in (*MODEL_NAMES, SAMPLER_SOURCE):
        trained = trained | {"channels": STORED_SOURCE}
    defaults = describe(Settings().to_keywords())  # for settings that came after the training
    trained = {name: defaults[name] for name in LATER_SETTINGS} | trained
    for name in FUNCTION_SETTINGS:  # each kind of record keeps at least the last part of a name
        trained[name] = trained[name].rpartition(".")[2]
        here[name] = here[name].rpartition(".")[2]
    # For each setting, the values that the agent met in training.
    met = {name: varied.get(name, [trained[name]]) for name in here if name in trained}
    drawn = [name.removeprefix(_PREFIX) for name in varied if name.startswith(_PREFIX)]
    if here["channels"] not in MODEL_NAMES or here["channels"] not in met.get("channels", ()):
        met.pop("channel_options", None)  # those of another source mean something else
    elif drawn:  # compare the channel options one by one
        options = met.pop("channel_options", [{}])[0]
        for name in dict.fromkeys([*options, *drawn, *here["channel_options"]]):
            met[_PREFIX + name] = varied.get(_PREFIX + name, [options.get(name)])
            here[_PREFIX + name] = here["channel_options"].get(name)
    return [
        f"{name}={_summary(values)} (here {here[name]!r})"
        for name, values in met.items()
        if name not in _IGNORED_SETTINGS and not _covers(values, here[name])
    ]


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _covers(values: Sequence[Any], here: Any) -> bool:
    """Whether training met the value `here`; for numbers, whether it lies within their range."""
    if _are_numbers([*values, here]):
        return min(values) <= here <= max(values)
    return here in values or (isinstance(here, list) and RANDOM_WEIGHTS in values)


def _summary(values: Sequence[Any]) -> str:
    """The values in words: a range of numbers, or else a list."""
    if len(values) > 1 and _are_numbers(values):
        return f"{min(values)!r} to {max(values)!r}"
    return " or ".join(map(repr, values))


def _episodes_seen(provenance: Provenance, setup: Setup, seeds: range) -> dict[str, int]:
    """For "training" and "validation", how many of these episodes have a channel from there."""
    source = (provenance.settings or {}).get("channels")
    here = source_name(setup.settings)
    if here != STORED_SOURCE:  # a model gives the same channel for the same seed
        same_model = here in MODEL_NAMES and here in provenance.varied.get("channels", [source])
        used = provenance.seeds if provenance.seeds and same_model else {}
        return {use: sum(seed in span for seed in seeds) for use, span in used.items()}
    if not provenance.links:  # the first release kept one digest for the whole set
        return {"training": len(seeds)} if source == describe(setup.settings.channels) else {}
    links = setup.episode_links(seeds)
    starts = np.cumsum([0, *map(len, links[:-1])])
    counts = {}
    uncounted = np.ones(len(seeds), bool)  # an episode counts for its first use only
    for use, packed in provenance.links.items():
        seen = np.logical_or.reduceat(np.isin(np.concatenate(links), unpack_ids(packed)), starts)
        counts[use] = int((seen & uncounted).sum())
        uncounted &= ~seen
    return counts
