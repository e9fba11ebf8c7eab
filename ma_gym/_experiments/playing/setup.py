"""An environment id with its settings: what every experiment runs in."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import gymnasium
import numpy as np

from ma_gym._channels.batch import ChannelBatch
from ma_gym._channels.identity import channel_ids, link_ids
from ma_gym._checks import check_choice, check_names
from ma_gym._envs.core.actions import ActionLayout
from ma_gym._envs.core.observation import part_shapes
from ma_gym._envs.core.origin import STORED_SOURCE, source_name
from ma_gym._experiments.playing.policies import PolicySpec
from ma_gym._experiments.records.answers import channel_id, signatures_of
from ma_gym._policies import schemes
from ma_gym._policies.solver import SolverPolicy, is_solver
from ma_gym._problem import geometry
from ma_gym._problem.channel import AnyChannel, Channel, has_paths
from ma_gym._problem.functions import FunctionPlaceholder
from ma_gym._problem.objective import is_sum_rate
from ma_gym._problem.scenario import has_default_link
from ma_gym._problem.settings import ENTRY_POINT, EPISODE_STEPS, OBSERVATIONS, STATIC_ID, Settings
from ma_gym._sources.probing import link_ids_of
from ma_gym._sources.sources import channel_set, read_channels
from ma_gym._sources.supply import ChannelSupply

# The settings that a policy may require for itself. A fixed array is a baseline only if it may
# start as one; to change any other setting would make another problem.
MOVEMENT_SETTINGS = ("initial_layout", "movement")
INTERFACE_SETTINGS = ("action", "beamforming")  # which it may require too, beside its observation
COMPARISON_METRICS = ("final_wsr", "mean_wsr", "return", "final_objective")  # of `Setup.metric`
_BATCH_SIZE = 256  # channels to draw at once, which bounds the memory


def override_settings(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes to settings. The name "channel_options.plane" changes one channel option."""
    merged = dict(settings)
    for name, value in changes.items():
        outer, dot, inner = name.partition(".")
        existing = merged.get(outer)
        table = existing if isinstance(existing, Mapping) else {}
        merged[outer] = {**table, inner: value} if dot else value
    return merged


def _blank(channel: Channel) -> Channel:
    """A channel with the same array shapes, which tells nothing of the paths."""
    tx, rx = map(np.zeros_like, (channel.tx_directions, channel.rx_directions))
    return Channel(tx, rx, np.ones_like(channel.path_gains))


@dataclass(frozen=True)
class Setup:
    """Checked settings, with the id's preset applied and any channel file already read.

    Attributes:
        deals: whether the episode of seed s plays channel s mod N of a set, so that none repeats
            before all are played. Otherwise the environment draws one, with replacement.
        episode_channel: in the setup of one episode, the channel of the set that it plays.
        is_still: whether its policy must not move. In return, it has no `position_error`.
    """

    env_id: str
    settings: Settings
    max_episode_steps: int
    deals: bool = True
    episode_channel: AnyChannel | None = None
    is_still: bool = False

    @classmethod
    def of(cls, env_id: str, keywords: Mapping[str, Any] | None = None) -> "Setup":
        """Check the settings: the id's preset, with `keywords` in place of those that they name."""
        specs = gymnasium.registry
        check_choice("env", env_id, [i for i in specs if specs[i].entry_point == ENTRY_POINT])
        keywords = {**specs[env_id].kwargs, **(keywords or {})}
        steps = keywords.pop("max_episode_steps", specs[env_id].max_episode_steps)
        settings = Settings.from_keywords(keywords)
        if (channels := read_channels(settings)) is not settings.channels:
            settings = replace(settings, channels=channels, channel_options={})
        return cls(env_id, settings, EPISODE_STEPS.rule.check(EPISODE_STEPS.name, steps))

    @property
    def metric(self) -> str:
        """The figure by which to compare policies: one of `COMPARISON_METRICS`."""
        settings = self.settings
        is_rate = is_sum_rate(settings.scenario)
        if settings.has_noisy_pilots:
            return "mean_wsr" if is_rate and not settings.movement_cost else "return"
        if settings.movement_cost > 0 or settings.channel_changes:
            return "return"
        return "final_wsr" if is_rate else "final_objective"

    @property
    def by_mean(self) -> bool:
        """Whether the mean rate counts, as it does where exploring costs rate and nothing else."""
        return self.metric == "mean_wsr"

    @property
    def by_return(self) -> bool:
        """Whether the rewards count, rather than a rate."""
        return self.metric == "return"

    def keywords(self) -> dict[str, Any]:
        """All settings, as keywords of `gymnasium.make`."""
        return {**self.settings.to_keywords(), "max_episode_steps": self.max_episode_steps}

    def make(self, **changes: Any) -> gymnasium.Env:
        """A new environment with these settings, apart from `changes`."""
        return gymnasium.make(self.env_id, **self.keywords() | changes)

    @functools.cached_property
    def channel_set(self) -> Sequence[AnyChannel]:
        """The channels, if they are a finite set; otherwise none."""
        channels = channel_set(self.settings.channels)
        if channels:
            ChannelSupply(self.settings)  # checks them
        return channels

    @functools.cached_property
    def has_users_channels(self) -> bool:
        """Whether its set has channels that paths do not tell, and so counts as a user's code."""
        if not all(map(has_paths, self.channel_set)):
            return True
        return any(signatures_of(channel, self.settings.scenario) for channel in self.channel_set)

    def seed_beyond_default_model(self, seeds: Sequence[int]) -> int | None:
        """The first seed whose episode has another link or a channel without paths, if any has.

        A sampler is not called, so its channels do not count.
        """
        if not has_default_link(self.settings.scenario):
            return seeds[0]
        if all(map(has_paths, self.channel_set)):
            return None
        return next((seed for seed in seeds if not has_paths(self._set_channel(seed))), None)

    def has_default_model(self, seeds: Sequence[int]) -> bool:
        """Whether no seed is `seed_beyond_default_model`, and a sampler's first has paths."""
        if callable(self.settings.channels) and not has_paths(self.first_channel(seeds[0])):
            return False
        return self.seed_beyond_default_model(seeds) is None

    def _set_channel(self, seed: int) -> AnyChannel:
        """The channel of the set that the episode of this seed plays, as the user gave it."""
        if not self.deals:
            return self.first_channel(seed)
        return self.channel_set[seed % len(self.channel_set)]

    @functools.cached_property
    def _largest_channels(self) -> list[Channel]:
        """A few channels of the set, for which an environment sizes its arrays as for them all."""
        needs = (
            lambda channel: channel.tx_directions.shape[1],
            lambda channel: channel.rx_directions.shape[1],
            lambda channel: channel.path_gains.ndim,
        )
        with_paths = list(filter(has_paths, self.channel_set))
        return [max(with_paths, key=need) for need in needs if with_paths]

    def for_seed(self, seed: int) -> "Setup":
        """The setup of one episode. It leaves out the bulk of a set, which is slow to carry."""
        if not (self.deals and self.channel_set):
            return self
        episode_channel = self._set_channel(seed)
        channels: list[Any] = [episode_channel, *self._largest_channels]
        if self.settings.has_noisy_pilots:  # a policy can read the settings
            channels = [_blank(channel) for channel in channels]
        settings = replace(self.settings, channels=channels)
        return replace(self, settings=settings, deals=False, episode_channel=episode_channel)

    def reset_options(self) -> dict[str, Any] | None:
        """The options for `reset` that make an episode play its channel of the set."""
        return None if self.episode_channel is None else {"channel": self.episode_channel}

    def first_channel(self, seed: int) -> Any:
        """The channel with which the episode of this seed begins."""
        setup = self.for_seed(seed)
        generator, _ = gymnasium.utils.seeding.np_random(seed)
        return ChannelSupply(setup.settings).draw_one(generator, setup.episode_channel)

    def first_channels(self, seeds: Sequence[int]) -> Iterator[ChannelBatch]:
        """`first_channel` for many seeds, a batch at a time. The channels must have paths."""
        supply = ChannelSupply(self.settings)
        for start in range(0, len(seeds), _BATCH_SIZE):
            chunk = seeds[start : start + _BATCH_SIZE]
            if self.deals and self.channel_set:
                batch = ChannelBatch.of([self._set_channel(seed) for seed in chunk])
                yield batch.normalized() if self.settings.normalize_gains else batch
            else:
                yield supply.draw([np.random.default_rng(seed) for seed in chunk]).batch

    def channel_names(self, seeds: Sequence[int]) -> dict[int, str]:
        """A name for each seed's channel in a set or pool. Two seeds may share one."""
        if source_name(self.settings) != STORED_SOURCE:
            return {}
        if self.has_users_channels:
            return self._users_channel_names(seeds)
        names = [name for batch in self.first_channels(seeds) for name in channel_ids(batch)]
        return dict(zip(seeds, names, strict=True))

    def _users_channel_names(self, seeds: Sequence[int]) -> dict[int, str]:
        """Each channel's `channel_id`, or its place in the set if it has none."""
        by_object = {}
        wanted = {seed: self._set_channel(seed) for seed in seeds}
        for seed, channel in wanted.items():
            if id(channel) not in by_object:
                place = f"number {seed % len(self.channel_set)}"
                by_object[id(channel)] = channel_id(channel, self.settings.scenario) or place
        return {seed: by_object[id(channel)] for seed, channel in wanted.items()}

    def episode_links(self, seeds: Sequence[int]) -> list[np.ndarray]:
        """The `link_ids` of each seed's channel in a set or pool."""
        if all(map(has_paths, self.channel_set)):
            return [ids for batch in self.first_channels(seeds) for ids in link_ids(batch)]
        return [link_ids_of(self._set_channel(seed), self.settings.scenario) for seed in seeds]

    def without_repeats(self, seeds: Sequence[int]) -> list[int]:
        """These seeds, without any whose channel an earlier one has."""
        names = self.channel_names(seeds)
        firsts: dict[Any, int] = {}
        for seed in seeds:
            firsts.setdefault(names.get(seed, seed), seed)
        return list(firsts.values())

    def for_policy(self, spec: PolicySpec) -> "Setup":
        """The same problem, under a policy's scheme, with the interface and start that it needs."""
        try:
            setup = self._under_scheme(spec.scheme())
        except ValueError as error:
            raise ValueError(f"policy {spec.label!r}: {error}") from None
        return setup._as_required_by(spec)

    def _under_scheme(self, scheme: Mapping[str, str]) -> "Setup":
        if not scheme:
            return self
        scenario = schemes.scenario_under(scheme, self.settings.scenario)
        geometry.starting_layout(scenario)  # refuses a compact array outside the scheme's cells
        setup = replace(self, settings=replace(self.settings, scenario=scenario))
        if "movable" in scheme and not ActionLayout(setup.settings).size:
            raise ValueError(
                f"movable={scenario.movable!r} leaves no antenna that can move, with these regions "
                "and fixed_users; for fixed antennas, give the option movable=none, or use fpa"
            )
        return setup._standing_still() if schemes.is_still(scheme) else setup

    def _standing_still(self) -> "Setup":
        return replace(self, settings=replace(self.settings, position_error=0.0), is_still=True)

    def _as_required_by(self, spec: PolicySpec) -> "Setup":
        maker = spec.load()
        options = spec.maker_options()
        observation = self.settings.observation
        if hasattr(maker, "required_observation"):
            observation = maker.required_observation(self.keywords(), **options)
        elif hasattr(maker, "observation_space") and hasattr(maker, "predict"):
            observation = self.observation_of(maker.observation_space.shape, spec.label)
        if is_solver(maker) and not hasattr(maker, "predict"):
            maker = SolverPolicy  # the class that plays a solver
        changes = {}
        if hasattr(maker, "required_settings"):
            changes = dict(maker.required_settings(self.keywords(), **options))
            allowed = *MOVEMENT_SETTINGS, *INTERFACE_SETTINGS, "position_error"
            check_names(f"setting for {spec.label} to require", changes, allowed)
            self._check_beamforming(changes, spec.label)
        error = changes.pop("position_error", self.settings.position_error)
        if error not in (0, self.settings.position_error):
            raise ValueError(
                f"{spec.label} requires position_error={error!r}, but all policies that move share "
                "the problem's; one that never moves may require 0"
            )
        action = changes.pop("action", self.settings.action)
        scenario = replace(self.settings.scenario, **changes)
        settings = replace(self.settings, observation=observation, action=action, scenario=scenario)
        setup = replace(self, settings=settings)
        return setup if error == settings.position_error else setup._standing_still()

    def _check_beamforming(self, changes: Mapping[str, Any], name: str) -> None:
        """A policy may choose its own beams or leave them to WMMSE; the rest is the problem's."""
        usual = self.settings.scenario.beamforming
        wanted = changes.get("beamforming", usual)
        if wanted not in (usual, "agent", "wmmse" if usual == "agent" else usual):
            raise ValueError(
                f"{name} requires beamforming={wanted!r}, but all policies share the problem's "
                f"{usual!r}; a policy may require only 'agent'"
            )

    def observation_of(self, shape: tuple[int, ...], name: str) -> str:
        """The observation mode that has this shape here. An error calls the policy `name`."""
        paths = ChannelSupply(self.settings).shape
        sizes = {}
        for mode in (self.settings.observation, *OBSERVATIONS):
            parts = part_shapes(replace(self.settings, observation=mode), paths)
            sizes[mode] = sum(map(math.prod, parts.values()))
            if tuple(shape) == (sizes[mode],):
                return mode
        raise ValueError(
            f"{name} does not fit this scenario: it takes observations of shape {shape}, and here "
            f"their sizes are {sizes}; use the settings that it was trained with"
        )


def metric_of(described: Mapping[str, Any]) -> str:
    """`Setup.metric` for settings as a run's folder describes them."""
    names = "user_speed", "fading_correlation", "movement_cost", "pilot_snr_db"
    deciding = {name: described[name] for name in names}
    if described["objective"] != "weighted_sum_rate":
        deciding["objective"] = FunctionPlaceholder(described["objective"])
    return Setup.of(STATIC_ID, deciding).metric
