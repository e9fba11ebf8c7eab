"""Channels as the named arrays of a file, and back."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ma_gym._checks import check_array
from ma_gym._formats.arrays.cells import Draw, Shape, require, split_cells, squeezed
from ma_gym._formats.base.array_files import Arrays
from ma_gym._formats.base.text import MIB
from ma_gym._problem.channel import Channel, check_paths, stack_padded
from ma_gym._problem.scenario import MAX_PATHS

DIRECTION_NAMES = ("tx_directions", "rx_directions")
GAIN_NAMES = ("path_response", "path_gains")  # Σ, or its diagonal
CHANNEL_NAMES = (*DIRECTION_NAMES, *GAIN_NAMES, "sizes")

_FULL_RESPONSE_BYTES = 16 * MIB  # past it, a diagonal Σ is stored as its diagonal


def pack_channels(channels: Sequence[Channel]) -> Arrays:
    """Zero-padded arrays with a leading axis of N channels; `sizes` [N,3] has each K, Lt, Lr."""
    for channel in channels:
        check_paths(channel, "a file of channels")
    sizes = np.array([(*c.tx_directions.shape[:2], c.rx_directions.shape[1]) for c in channels])
    arrays = {
        "tx_directions": stack_padded([c.tx_directions for c in channels]),
        "rx_directions": stack_padded([c.rx_directions for c in channels]),
        "sizes": sizes,
    }
    full_bytes = len(channels) * math.prod(sizes.max(axis=0).tolist()) * np.dtype(complex).itemsize
    if full_bytes > _FULL_RESPONSE_BYTES and all(c.path_gains.ndim == 2 for c in channels):
        return arrays | {"path_gains": stack_padded([c.path_gains for c in channels])}
    return arrays | {"path_response": stack_padded([c.path_response for c in channels])}


def unpack_channels(arrays: Arrays) -> list[Channel]:
    """Undo `pack_channels`. The arrays may be cells, or lack axes of length 1 and `sizes`."""
    gains_name = "path_gains" if "path_gains" in arrays else "path_response"
    if gains_name == "path_gains" and "path_response" in arrays:
        raise ValueError("it has both path_response and path_gains; keep one")
    needed = {name: require(arrays, name) for name in (*DIRECTION_NAMES, gains_name)}
    if any(array.dtype == object for array in needed.values()):
        return [_channel_from_cells(draw, gains_name) for draw in split_cells(needed)]
    tx, rx = (check_array(name, arrays[name]) for name in DIRECTION_NAMES)
    gains = check_array(gains_name, arrays[gains_name], dtype=complex)
    shapes = _full_shapes(tx.shape, rx.shape, gains.shape, gains_name)
    tx, rx, gains = map(np.reshape, (tx, rx, gains), shapes)
    sizes = _checked_sizes(arrays.get("sizes"), len(tx), (*tx.shape[1:3], rx.shape[2]))
    channels = []
    for n, (k, lt, lr) in enumerate(sizes):
        response = gains[n, :k, :lt] if gains.ndim == 3 else gains[n, :k, :lt, :lr]
        channels.append(Channel(tx[n, :k, :lt], rx[n, :k, :lr], response))
    return channels


def _channel_from_cells(draw: Draw, gains_name: str) -> Channel:
    """One channel from each user's own directions and Σ."""
    tx = tuple(np.atleast_2d(user["tx_directions"]) for user in draw)
    rx = tuple(np.atleast_2d(user["rx_directions"]) for user in draw)
    gains = [user[gains_name] for user in draw]
    return Channel(tx, rx, list(map(as_path_response, gains, tx, rx)))


def as_path_response(gains: np.ndarray, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
    """One user's Σ [Lt,Lr], given its directions `tx` [Lt,2] and `rx` [Lr,2].

    A vector of Lt·Lr gains is all of Σ, and one of Lt = Lr is its diagonal. Anything else is
    returned as it is, for `Channel` to check.
    """
    is_vector = len(squeezed(gains.shape)) <= 1
    if is_vector and gains.size == len(tx) * len(rx):
        return gains.reshape(len(tx), len(rx))
    if is_vector and gains.size == len(tx) == len(rx) <= MAX_PATHS:
        return np.diag(gains.ravel())
    return gains


def _full_shapes(tx: Shape, rx: Shape, gains: Shape, gains_name: str) -> tuple[Shape, ...]:
    """The one way to restore dropped axes: [N,K,Lt,2], [N,K,Lr,2] and [N,K,Lt,Lr] or [N,K,L]."""
    rank = min(max(3, len(tx), len(rx)), 4)
    candidates = {
        (full_tx, full_rx, full_gains)
        for full_tx in _direction_shapes(tx, rank)
        for full_rx in _direction_shapes(rx, rank)
        for full_gains in _gain_shapes(full_tx, full_rx, gains_name)
        if squeezed(full_gains) == squeezed(gains)
    }
    if len(candidates) == 1:
        return candidates.pop()
    raise ValueError(
        f"tx_directions {tx}, rx_directions {rx} and {gains_name} {gains} "
        f"{'can be read in several ways' if candidates else 'do not fit together'}; give them the "
        "shapes (K, Lt, 2), (K, Lr, 2) and (K, Lt, Lr), with a first axis more for several channels"
    )


def _direction_shapes(shape: Shape, rank: int) -> Iterator[Shape]:
    """Each [N,K,L,2] that an array of `rank` axes had, if it lost axes of length 1."""
    if shape[-1:] != (2,) or len(shape) > rank or 0 in shape:
        return
    for axes in itertools.combinations(range(4 - rank, 3), len(shape) - 1):
        lengths = dict(zip(axes, shape[:-1], strict=True))
        yield (*(lengths.get(axis, 1) for axis in range(3)), 2)


def _gain_shapes(tx: Shape, rx: Shape, gains_name: str) -> Iterator[Shape]:
    """The shapes of gains, [N,K,L] or [N,K,Lt,Lr], that fit directions of these full shapes."""
    if tx[:2] != rx[:2]:
        return
    if tx == rx:
        yield tx[:3]
    if gains_name == "path_response" and (tx[2], rx[2]) != (1, 1):  # 1×1 is its own diagonal
        yield (*tx[:3], rx[2])


def _checked_sizes(stored: np.ndarray | None, count: int, padded: Shape) -> np.ndarray:
    """Each of `count` channels' K, Lt and Lr, [N,3]: as `stored`, or else as `padded`."""
    if stored is None:
        return np.tile(padded, (count, 1))
    sizes = check_array("sizes", stored).ravel()
    if sizes.size != 3 * count or ((sizes < 1) | (sizes > np.tile(padded, count))).any():
        raise ValueError(f"sizes does not fit {count} channels of K, Lt, Lr = {padded}; remove it")
    return sizes.astype(int).reshape(count, 3)
