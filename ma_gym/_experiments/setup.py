"""An environment id with its settings: what every experiment runs in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import gymnasium

from ma_gym._channels.sources import read_channels
from ma_gym._channels.supply import ChannelSupply
from ma_gym._checks import check_choice, check_integer
from ma_gym._envs.observation import part_shapes
from ma_gym._envs.registration import ENTRY_POINT
from ma_gym._experiments.policies import PolicySpec
from ma_gym._settings import OBSERVATIONS, Settings


def override(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes to settings. The name "channel_options.plane" changes one channel option."""
    merged = dict(settings)
    for name, value in changes.items():
        outer, dot, inner = name.partition(".")
        existing = merged.get(outer)
        table = existing if isinstance(existing, Mapping) else {}
        merged[outer] = {**table, inner: value} if dot else value
    return merged


@dataclass(frozen=True)
class Setup:
    """Checked settings, with the id's preset applied and any channel file already read."""

    env_id: str
    settings: Settings
    max_episode_steps: int

    @classmethod
    def of(cls, env_id: str, keywords: Mapping[str, Any] | None = None) -> "Setup":
        specs = gymnasium.registry
        check_choice("env", env_id, [i for i in specs if specs[i].entry_point == ENTRY_POINT])
        keywords = {**specs[env_id].kwargs, **(keywords or {})}
        steps = keywords.pop("max_episode_steps", specs[env_id].max_episode_steps)
        settings = Settings.from_keywords(keywords)
        if (channels := read_channels(settings)) is not settings.channels:
            settings = replace(settings, channels=channels, channel_options={})
        return cls(env_id, settings, check_integer("max_episode_steps", steps, 1, 10**7))

    @property
    def by_return(self) -> bool:
        """Whether the whole episode counts, rather than the rate at its end."""
        return self.settings.movement_cost > 0 or self.settings.channel_changes

    def keywords(self) -> dict[str, Any]:
        return {**self.settings.to_keywords(), "max_episode_steps": self.max_episode_steps}

    def make(self, **changes: Any) -> gymnasium.Env:
        return gymnasium.make(self.env_id, **self.keywords() | changes)

    def for_policy(self, spec: PolicySpec) -> "Setup":
        """The same problem, with the observation that a policy needs."""
        target, observation = spec.load(), self.settings.observation
        if hasattr(target, "required_observation"):
            observation = target.required_observation(self.keywords(), **spec.options)
        elif hasattr(target, "observation_space") and hasattr(target, "predict"):
            observation = self.observation_of(target.observation_space.shape, spec.label)
        return replace(self, settings=replace(self.settings, observation=observation))

    def observation_of(self, shape: tuple[int, ...], name: str) -> str:
        """The observation mode that has this shape here."""
        paths, sizes = ChannelSupply(self.settings).shape, {}
        for mode in (self.settings.observation, *OBSERVATIONS):
            parts = part_shapes(replace(self.settings, observation=mode), paths)
            sizes[mode] = sum(map(math.prod, parts.values()))
            if tuple(shape) == (sizes[mode],):
                return mode
        raise ValueError(
            f"{name} does not fit this scenario: it takes observations of shape {shape}, and here "
            f"their sizes are {sizes}; use the settings that it was trained with"
        )
