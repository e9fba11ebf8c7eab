"""Fixed, disjoint parts of a set of channels or a pool of users."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ma_gym._channels.pool import PathPool
from ma_gym._checks import check_choice

_TEST_SHARE = 0.25  # as for a pool
_VALIDATION_SHARE = 0.15  # enough to rank checkpoints, and it leaves 60% to train on
_PARTS = ("train", "validation", "test")
_Channel = TypeVar("_Channel")


def split_channels(channels: Sequence[_Channel], names: Sequence[str], part: str) -> list[_Channel]:
    """One part of a set, in the set's order. Channels with one id in `names` fall in one part."""
    check_choice("split", part, _PARTS)
    distinct = list(dict.fromkeys(names))
    if len(distinct) < len(_PARTS):
        raise ValueError(
            f"split={part!r} needs at least {len(_PARTS)} different channels, one for each part, "
            f"and there are {len(distinct)}"
        )
    test_size = max(round(_TEST_SHARE * len(distinct)), 1)
    validation_size = max(round(_VALIDATION_SHARE * len(distinct)), 1)
    # Files are often sorted, by distance for example. RandomState's stream never changes.
    shuffled = np.random.RandomState(0).permutation(distinct)
    test, validation, train = np.split(shuffled, [test_size, test_size + validation_size])
    chosen = set({"train": train, "validation": validation, "test": test}[part])
    return [channel for channel, name in zip(channels, names, strict=True) if name in chosen]


def split_pool(pool: PathPool, part: str) -> PathPool:
    """The "train" or "test" users of a pool, as `PathPool.split` deals them by default."""
    check_choice("split", part, ("train", "test"))
    train, test = pool.split()
    return train if part == "train" else test
