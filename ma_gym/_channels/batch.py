"""Many channels as plain arrays, which is how sources hand them to the simulation."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ma_gym._problem.channel import (
    AnyChannel,
    Channel,
    check_paths,
    diagonal_matrices,
    has_paths,
    stack_padded,
    with_attributes,
)

Generators = Sequence[np.random.Generator]  # one for each episode that is drawn


class PathShape(NamedTuple):
    """A channel's numbers of paths, Lt and Lr, and whether its path responses Σ are diagonal."""

    tx_paths: int
    rx_paths: int
    diagonal: bool

    def holds(self, other: "PathShape") -> bool:
        """Whether arrays of this shape can store a channel of the other, with padding."""
        fits = other.tx_paths <= self.tx_paths and other.rx_paths <= self.rx_paths
        return fits and (other.diagonal or not self.diagonal)


class ChannelBatch(NamedTuple):
    """The arrays of N channels of K users each, as in `Channel`."""

    tx_directions: np.ndarray  # [N,K,Lt,2]
    rx_directions: np.ndarray  # [N,K,Lr,2]
    gains: np.ndarray  # [N,K,Lt,Lr], or [N,K,L] if every Σ is diagonal

    @classmethod
    def of(cls, given: Sequence[AnyChannel]) -> "ChannelBatch":
        """Stack channels of paths, padding with zeros those that have fewer."""
        channels = [check_paths(channel, "a batch of paths") for channel in given]
        diagonal = all(channel.path_gains.ndim == 2 for channel in channels)
        return cls(
            stack_padded([channel.tx_directions for channel in channels]),
            stack_padded([channel.rx_directions for channel in channels]),
            stack_padded([c.path_gains if diagonal else c.path_response for c in channels]),
        )

    @classmethod
    def of_any(cls, channels: Sequence[AnyChannel], users: int) -> "ChannelBatch":
        """`of`, with one path of no gain in the place of each channel that has no paths."""
        blank = Channel(np.zeros((users, 1, 2)), np.zeros((users, 1, 2)), np.zeros((users, 1)))
        return cls.of([channel if has_paths(channel) else blank for channel in channels])

    @property
    def shape(self) -> PathShape:
        return PathShape(self.gains.shape[2], self.gains.shape[-1], self.gains.ndim == 3)

    def dense(self) -> "ChannelBatch":
        """The same channels, with each Σ as a full matrix."""
        return self._replace(gains=diagonal_matrices(self.gains)) if self.shape.diagonal else self

    def normalized(self) -> "ChannelBatch":
        """Each link scaled to unit mean power, as in the paper's model."""
        axes = tuple(range(2, self.gains.ndim))
        norms = np.sqrt(np.sum(np.abs(self.gains) ** 2, axis=axes, keepdims=True))
        return self._replace(gains=self.gains / np.where(norms > 0, norms, 1))


class BatchChannels(Sequence[AnyChannel]):
    """A batch as a sequence of channels. That takes time, so each is made on demand.

    Args:
        make_batch: returns their paths.
        objects: each channel as the user gave it; None for a plain `Channel`.
        are_changed: whether the paths differ from the objects' own, which then lend them only
            their class and attributes.
    """

    def __init__(
        self, make_batch: Callable[[], ChannelBatch], objects: Sequence[Any], are_changed: bool
    ) -> None:
        self._make_batch = make_batch
        self._objects = objects
        self._made: list[AnyChannel | None] = [None] * len(objects) if are_changed else [*objects]

    @functools.cached_property
    def _batch(self) -> ChannelBatch:
        return self._make_batch()

    def __len__(self) -> int:
        return len(self._objects)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if self._made[index] is None:
            paths, given = Channel(*(array[index] for array in self._batch)), self._objects[index]
            self._made[index] = paths if given is None else with_attributes(paths, given)
        return self._made[index]


class ChannelSource(Protocol):
    """Anything from which episodes draw channels: a model, a pool, a set or a user's sampler."""

    @property
    def shape(self) -> PathShape:
        """The shape of its channels, as far as it is known beforehand."""

    def draw(self, generators: Generators) -> ChannelBatch | list[AnyChannel]:
        """One channel from each generator: their paths, or the objects that a user gave."""
