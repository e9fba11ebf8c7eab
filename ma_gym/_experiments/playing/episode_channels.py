"""The channels of episodes, for work that needs no environment."""

from typing import Any

import numpy as np

from ma_gym._checks import check_integer
from ma_gym._experiments.playing.setup import Setup
from ma_gym._problem.channel import Channel
from ma_gym._problem.settings import STATIC_ID
from ma_gym._sources.supply import ChannelSupply

MAX_CHANNELS = 10**6  # as many as an evaluation has episodes


def draw_channels(count: int, seed: int = 0, **settings: Any) -> list[Any]:
    """The channels that `evaluate` plays in the episodes of seeds `seed` to `seed + count - 1`.

    Each is a `Channel`, or the object that a set or a sampler of the user's gives.

    Args:
        count: how many.
        seed: the first episode's.
        settings: keywords of the environment, such as `num_users`, `channels` or `scenario`.
    """
    first = check_integer("seed", seed, 0)
    seeds = range(first, first + check_integer("count", count, 0, MAX_CHANNELS))
    setup = Setup.of(STATIC_ID, settings)
    if callable(setup.settings.channels):  # its channels may differ in shape, as a set's may
        supply = ChannelSupply(setup.settings)
        return [supply.draw_one(np.random.default_rng(episode_seed)) for episode_seed in seeds]
    if setup.channel_set:
        return [setup.first_channel(episode_seed) for episode_seed in seeds]
    batches = setup.first_channels(seeds)
    return [Channel(*arrays) for batch in batches for arrays in zip(*batch, strict=True)]
