"""The channels that a set of settings gives to episodes."""

import contextlib
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ma_gym._channels.batch import BatchChannels, ChannelBatch, Generators
from ma_gym._channels.identity import link_ids
from ma_gym._channels.models import GaussianModel
from ma_gym._channels.pool import PathPool
from ma_gym._channels.propagation import ObjectPropagation
from ma_gym._kernels.packing import check_channel, link_snr
from ma_gym._problem.channel import AnyChannel, Channel, check_paths, has_paths
from ma_gym._problem.settings import Settings
from ma_gym._scoring.layouts import start_points, to_positions
from ma_gym._sources.probing import link_ids_of
from ma_gym._sources.sources import ObjectSetSource, PoolSource, SetSource, channel_source

_HOPELESS_SNR_DB = -36.0  # below it, even the largest array gains less than a third of a bit


class Draw(NamedTuple):
    """The channels of N new episodes."""

    batch: ChannelBatch  # their paths; blank for a channel that has none
    keys: np.ndarray  # [N]: the 64-bit key of each episode's other random draws
    objects: list[AnyChannel | None]  # each channel as the user gave it; None for a plain one
    amplitudes: np.ndarray  # [N]: for a channel without paths, the root of |H|²'s mean at the start


class ChannelSupply:
    """Draws channels, rescales them if asked to, and checks their SNR.

    Args:
        settings: those that name the channels.
        stored: the `stored` of an earlier supply, to use in place of a file that may be gone.

    Attributes:
        shape: that of its channels, as far as it is known beforehand.
        has_one_shape: whether all channels have that shape. A user's sampler may vary it.
        runs_user_code: whether a draw calls a user's sampler or channel, and so may fail.
    """

    def __init__(self, settings: Settings, stored: Any = None) -> None:
        self._source = channel_source(settings, stored)
        self._settings = settings
        self._snr_checked = False  # only the first draw that has physical gains can warn
        self.shape = self._source.shape
        self.has_one_shape = not callable(settings.channels)
        self.runs_user_code = callable(settings.channels)
        if isinstance(self._source, ObjectSetSource):
            self.runs_user_code = True
            for channel in self._source.channels:
                self._object_to_keep(channel)  # refuses now what no episode could play

    @property
    def stored(self) -> PathPool | tuple[np.ndarray, ...] | None:
        """The pool, or the arrays of the set, that it draws from; None for any other source."""
        if isinstance(self._source, PoolSource):
            return self._source.pool
        return tuple(self._source.channels) if isinstance(self._source, SetSource) else None

    def links(self) -> np.ndarray | None:
        """The `link_ids` of a whole set or pool, flat; None for any other source."""
        source = self._source
        if isinstance(source, PoolSource | SetSource):
            return link_ids(source.channels).ravel()
        if isinstance(source, ObjectSetSource):
            scenario = self._settings.scenario
            with contextlib.suppress(Exception):  # a channel that fails does so in its own episode
                return np.concatenate([link_ids_of(one, scenario) for one in source.channels])
        return None

    def draw(
        self, generators: Generators, given: Any = None, positions: tuple[Any, Any] = (None, None)
    ) -> Draw:
        """A channel for each generator.

        Args:
            generators: one for each episode.
            given: a channel that takes the place of every drawn one.
            positions: those that `reset` was given, at which a channel without paths is tried.
        """
        scenario = self._settings.scenario
        if given is None:
            drawn = self._source.draw(generators)
        else:
            drawn = [check_channel(given, scenario)] * len(generators)
        keys = np.array([g.bit_generator.random_raw() for g in generators], np.uint64)
        objects: list[AnyChannel | None] = [None] * len(generators)
        if isinstance(drawn, ChannelBatch):
            batch = drawn
        else:
            batch = ChannelBatch.of_any(drawn, scenario.num_users)
            objects = [self._object_to_keep(channel) for channel in drawn]
        if self._settings.normalize_gains:
            batch = batch.normalized()
        snr = link_snr(batch.gains, scenario)  # refuses an SNR past the limit
        amplitudes = np.zeros(len(generators))
        for i, channel in enumerate(objects if drawn is not batch else ()):
            if channel is not None and not has_paths(channel):
                start = to_positions(scenario, *start_points(scenario, keys[i, None], *positions))
                powers = ObjectPropagation(channel, scenario).first_powers(*start)
                amplitudes[i] = math.sqrt(powers.mean())
                snr[i] = powers * scenario.max_power / scenario.noise_power
        is_gaussian = given is None and isinstance(self._source, GaussianModel)
        if not (self._settings.normalize_gains or is_gaussian or self._snr_checked):
            self._snr_checked = True
            _warn_if_hopeless(snr)
        return Draw(batch, keys, objects, amplitudes)

    def draw_one(self, generator: np.random.Generator, given: Any = None) -> AnyChannel:
        """The channel with which an episode begins."""
        draw = self.draw([generator], given)
        return BatchChannels(lambda: draw.batch, draw.objects, self._settings.normalize_gains)[0]

    def _object_to_keep(self, channel: AnyChannel) -> AnyChannel | None:
        """The channel, unless it is a plain one. One without paths must suit the settings."""
        settings = self._settings
        if has_paths(channel):
            return None if type(channel) is Channel else channel
        for name, needs_paths in (
            ("user_speed", settings.user_speed > 0),
            ("fading_correlation", settings.fading_correlation < 1),
            ("csi_error", settings.csi_error > 0),
            ("angle_error", settings.angle_error > 0),
            ("pilot_snr_db", settings.has_noisy_pilots),
            ("normalize_gains", settings.normalize_gains),
            ("observation", settings.observation in ("full", "pilots")),
        ):
            if needs_paths:
                check_paths(channel, f"{name}={getattr(settings, name)!r}")
        return channel


def _warn_if_hopeless(snr: np.ndarray) -> None:
    """Warn if the median of the links' linear SNRs, without the zeros, is too low for any rate."""
    typical = 10 * np.log10(np.median(snr[snr > 0])) if snr.any() else np.inf
    if typical < _HOPELESS_SNR_DB:
        warnings.warn(
            f"the SNR is hopeless: about {round(typical, -1):.0f} dB on a typical link, so every "
            "rate will be close to 0. Either set noise_power_dbm to a realistic value for physical "
            "gains, such as -90, or pass normalize_gains=True.",
            stacklevel=2,
        )
