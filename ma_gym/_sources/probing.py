"""Recognising a channel that has no paths, by its H at a few fixed layouts.

Stored runs and trained agents rely on these layouts, so nothing here may change without a new
format.
"""

import functools
import hashlib
from collections.abc import Sequence

import numpy as np

from ma_gym._channels.batch import ChannelBatch
from ma_gym._channels.identity import channel_ids, link_ids
from ma_gym._channels.propagation import ObjectPropagation
from ma_gym._problem.channel import AnyChannel, has_paths
from ma_gym._problem.scenario import Scenario
from ma_gym._scoring.layouts import random_layouts

LAYOUTS = 8  # a small share of one episode's calls, and 128 places for the default array
_PROJECTIONS = 4  # of an array: two that differ are all but sure to differ in one
# An id keeps this many decimals of numbers near 1: coarse beside the rounding by which machines
# differ, and fine enough that no two channels of a million share all their numbers.
_ID_DECIMALS = 4
# The settings that decide where antennas may stand, less those that a policy may choose for itself.
_GEOMETRY = (
    *("num_antennas", "tx_region", "ports", "min_distance", "movable"),
    *("num_users", "rx_region", "antennas_per_user", "fixed_users"),
)


def geometry_of(scenario: Scenario) -> Scenario:
    """The default scenario, with this one's antennas and regions."""
    return Scenario(**{name: getattr(scenario, name) for name in _GEOMETRY})


def probe_layouts(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Feasible positions [LAYOUTS,M,2] and [LAYOUTS,K·R,2]. Do not write to them."""
    return _layouts_of(*(getattr(scenario, name) for name in _GEOMETRY))


@functools.lru_cache(maxsize=16)
def _layouts_of(*geometry: object) -> tuple[np.ndarray, np.ndarray]:
    settings: dict = dict(zip(_GEOMETRY, geometry, strict=True))
    return random_layouts(Scenario(**settings), LAYOUTS, seed=0)


def signature_of(columns: np.ndarray) -> np.ndarray:
    """A few numbers [2,_PROJECTIONS] for an array [n,columns]: of its shape, and of its scale.

    Each column counts alike, so a weak user's is not lost beside a strong one's.
    """
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    shapes = np.ascontiguousarray(columns / norms, complex).ravel().view(float)
    return np.array([_directions(len(part)) @ part for part in (shapes, np.log(norms))])


@functools.lru_cache(maxsize=16)
def _directions(size: int) -> np.ndarray:
    return np.random.RandomState(0).normal(size=(_PROJECTIONS, size))  # whose stream never changes


def matrix_signatures(channel: AnyChannel, scenario: Scenario) -> list[np.ndarray]:
    """The signature of a channel's H at the `probe_layouts`; none if its paths tell its H."""
    if has_paths(channel):
        return []
    matrices = ObjectPropagation(channel, scenario).matrices(*probe_layouts(scenario))
    return [signature_of(matrices.reshape(-1, scenario.num_rx_antennas))]


def id_of(channel: AnyChannel, signatures: Sequence[np.ndarray]) -> str:
    """16 hex digits for a channel, from any paths that it has and from these signatures."""
    of_paths = channel_ids(ChannelBatch.of([channel]))[0] if has_paths(channel) else ""
    if not signatures:
        return of_paths
    rounded = np.round(signatures, _ID_DECIMALS) + 0.0  # which takes −0 as 0
    return hashlib.sha256(of_paths.encode() + rounded.tobytes()).hexdigest()[:16]


def matrix_ids(channels: Sequence[AnyChannel], scenario: Scenario) -> list[str]:
    """An id for each channel. Channels with the same H share one."""
    if all(map(has_paths, channels)):
        return channel_ids(ChannelBatch.of(channels))
    return [id_of(channel, matrix_signatures(channel, scenario)) for channel in channels]


def link_ids_of(channel: AnyChannel, scenario: Scenario) -> np.ndarray:
    """A channel's `link_ids` [K]. One without paths is known only as a whole, by one number [1]."""
    if has_paths(channel):
        return link_ids(ChannelBatch.of([channel]))[0]
    return np.array([int(matrix_ids([channel], scenario)[0], 16)], np.uint64)
