"""What the `channels` setting can name, each as a `ChannelSource`."""

import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ma_gym._channels.batch import ChannelBatch, ChannelSource, Generators, PathShape
from ma_gym._channels.models import GaussianModel, RayleighModel, RicianModel
from ma_gym._channels.pool import PathPool
from ma_gym._channels.propagation import ObjectPropagation, are_same
from ma_gym._channels.splits import split_channels, split_pool
from ma_gym._checks import check_names, is_channel, suggestion
from ma_gym._formats.load import load_paths
from ma_gym._formats.storage import load_channels
from ma_gym._formats.tracers import deepmimo, nist
from ma_gym._kernels.packing import check_channel, check_extent
from ma_gym._problem.channel import AnyChannel, Channel, has_paths
from ma_gym._problem.functions import name_of
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.settings import CHANNEL_NAMES, Settings
from ma_gym._sources.probing import matrix_ids, probe_layouts

_MODELS: dict[str, type] = {
    "gaussian": GaussianModel,
    "rician": RicianModel,
    "rayleigh": RayleighModel,
}
MODEL_NAMES = tuple(_MODELS)


@dataclass(frozen=True)
class PoolSource:
    """Draws a channel as `users` different users of a pool."""

    pool: PathPool
    users: int

    @property
    def shape(self) -> PathShape:
        paths = self.pool.path_gains.shape[1]
        return PathShape(paths, paths, True)

    @property
    def channels(self) -> ChannelBatch:
        """The whole pool, as a batch of one channel."""
        return self._batch_of(np.newaxis)

    def draw(self, generators: Generators) -> ChannelBatch:
        chosen = [g.choice(len(self.pool), self.users, replace=False) for g in generators]
        return self._batch_of(np.array(chosen))

    def _batch_of(self, at: np.ndarray | None) -> ChannelBatch:
        """The pool's arrays, indexed by users' positions [N,K] or given a new leading axis."""
        pool = self.pool
        return ChannelBatch(pool.tx_directions[at], pool.rx_directions[at], pool.path_gains[at])


@dataclass(frozen=True)
class SetSource:
    """Draws one whole channel of a finite set, each with the same probability."""

    channels: ChannelBatch

    @property
    def shape(self) -> PathShape:
        return self.channels.shape

    def draw(self, generators: Generators) -> ChannelBatch:
        chosen = [generator.integers(len(self.channels.gains)) for generator in generators]
        return ChannelBatch(*(array[chosen] for array in self.channels))


@dataclass(frozen=True)
class ObjectSetSource:
    """A `SetSource` for a set that holds other objects than plain `Channel`s, which it keeps."""

    channels: Sequence[AnyChannel]
    shape: PathShape

    def draw(self, generators: Generators) -> list[AnyChannel]:
        return [self.channels[int(g.integers(len(self.channels)))] for g in generators]


@dataclass
class SamplerSource:
    """Draws by calling a user's `sampler(generator, scenario)`, which returns any channel."""

    sampler: Callable[[np.random.Generator, Scenario], AnyChannel]
    scenario: Scenario
    latest: AnyChannel | None = None

    @property
    def shape(self) -> PathShape:
        return PathShape(self.scenario.num_tx_paths, self.scenario.num_rx_paths, False)

    def draw(self, generators: Generators) -> list[AnyChannel]:
        return [self._draw_one(generator) for generator in generators]

    def _draw_one(self, generator: np.random.Generator) -> AnyChannel:
        """Call the sampler. It must leave its latest channel alone, which may still be in play."""
        before = self._latest_matrix()
        try:
            channel = self.sampler(generator, self.scenario)
        except Exception as error:
            if hasattr(self.sampler, "matrix"):
                raise ValueError(
                    f"channels={name_of(self.sampler)} can be called, so it was taken for a "
                    f"sampler, and gave: {error}. To use an object as a channel, put it in a list"
                ) from error
            raise
        if before is not None and not are_same(before, self._latest_matrix()):
            raise ValueError(
                f"the sampler {name_of(self.sampler)} changed a channel that it had returned "
                "before; return a new object each time, which shares nothing that is drawn"
            )
        self.latest = check_channel(channel, self.scenario)
        return channel

    def _latest_matrix(self) -> Any:
        """The latest channel's H at one layout; None if its paths, which are fixed, give that."""
        if self.latest is None or has_paths(self.latest):
            return None
        tx, rx = probe_layouts(self.scenario)
        return ObjectPropagation(self.latest, self.scenario).matrices(tx[:1], rx[:1])


def channel_set(channels: Any) -> Sequence[Any]:
    """The entries, unchecked, if the setting `channels` is one channel or a list; otherwise none.

    What can be called is a sampler, even if it has a `matrix`.
    """
    if callable(channels) or isinstance(channels, str):
        return []
    if is_channel(channels):
        return [channels]
    return channels if isinstance(channels, Sequence) else []


def read_channels(settings: Settings) -> Any:
    """The pool or channels that the settings name, with their options applied.

    A model, a sampler and anything else without options come back as they are.
    """
    channels, options = settings.channels, settings.channel_options
    if options and isinstance(channels, list | tuple) and not is_channel(channels):
        check_names("channel option", options, ["split"])
        return _part_of(channels, options["split"], settings.scenario)
    if "split" in options and isinstance(channels, PathPool):
        check_names("channel option", options, ["split"])
        return split_pool(channels, options["split"])
    if not isinstance(channels, str | os.PathLike) or _names_a_model(channels):
        return channels
    if not str(channels).strip():
        raise ValueError(
            f"channels is empty; give one of {', '.join(CHANNEL_NAMES)}, or a file or folder, "
            "or leave the setting out"
        )
    path = Path(channels)
    if channels != "city" and not path.exists():
        hint = "" if path.suffix else "; " + suggestion(channels, CHANNEL_NAMES)
        raise FileNotFoundError(f"channels={str(channels)!r}: no such file or folder{hint}")
    if path.suffix.lower() in (".npz", ".mat"):
        check_names("channel option", options, [*_options_of(load_channels), "split"])
        file_options = {name: value for name, value in options.items() if name != "split"}
        stored = load_channels(path, **file_options)
        return _part_of(stored, options.get("split"), settings.scenario)
    check_names("channel option", options, _options_of(load_paths))
    return _check_pool(load_paths(channels, **options), str(channels), settings.scenario)


def _names_a_model(name: str | os.PathLike) -> bool:
    """Whether `name` stands for a random model.

    Programs written for a release may mean their own data by "rayleigh", so such data wins. Any
    other folder of that name, such as one of results, does not.
    """
    if name != "rayleigh":
        return name in _MODELS
    path = Path(name)
    if path.is_dir():
        return not (deepmimo.power_files(path) or nist.output_files(path))
    return not path.exists()


def _part_of(channels: Sequence[Any], split: str | None, scenario: Scenario) -> list[AnyChannel]:
    """A new list of the channels in one split, or of all of them."""
    if split is None:
        return list(channels)
    if not channels or not all(map(is_channel, channels)):
        raise ValueError("only a list of Channels, a file or a pool can be split")
    return split_channels(channels, matrix_ids(channels, scenario), split)


def _check_pool(pool: PathPool, name: str, scenario: Scenario) -> PathPool:
    """Return the pool, if it has enough users for one channel."""
    if len(pool) < scenario.num_users:
        raise ValueError(
            f"{name} has {len(pool)} users, fewer than num_users={scenario.num_users}; "
            f"use num_users <= {len(pool)}"
        )
    return pool


def channel_source(settings: Settings, stored: Any = None) -> ChannelSource:
    """The source that the settings name, or else that of `stored`, a `ChannelSupply.stored`."""
    scenario = settings.scenario
    if isinstance(stored, PathPool):
        return PoolSource(stored, scenario.num_users)
    if stored is not None:
        return SetSource(ChannelBatch(*stored))
    channels = read_channels(settings)
    if isinstance(channels, str | PathPool):
        check_extent(scenario)
    if isinstance(channels, str):
        check_names("channel option", settings.channel_options, _options_of(_MODELS[channels]))
        return _MODELS[channels](scenario, **settings.channel_options)
    if channels is settings.channels and settings.channel_options:
        raise ValueError("channel_options are for a named model or a file; here they do nothing")
    if isinstance(channels, PathPool):
        return PoolSource(_check_pool(channels, "the pool", scenario), scenario.num_users)
    if callable(channels):
        return SamplerSource(channels, scenario)
    listed = [check_channel(channel, scenario) for channel in channel_set(channels)]
    if not listed:
        raise ValueError(
            f"channels={channels!r} must be a model's name, a path, a PathPool, a list of channels "
            "or a function (generator, scenario) -> channel"
        )
    batch = ChannelBatch.of_any(listed, scenario.num_users)
    if all(type(channel) is Channel for channel in listed):
        return SetSource(batch)
    return ObjectSetSource(listed, batch.shape)


def _options_of(function: Callable[..., Any]) -> list[str]:
    """The names of a model's or a loader's options: its parameters after the first."""
    return list(inspect.signature(function).parameters)[1:]
