"""Writing observations. `docs/environment.md` defines their parts.

An observation is put together in a `row` of doubles, and `copy_clipped` delivers it in single
precision. Stores of whole lanes spill into the next part, so the parts must be written in order.
`ma_gym._envs.core.observation` gives their shapes and offsets.
"""

import math
from typing import NamedTuple

import numpy as np

from ma_gym._kernels import lanes
from ma_gym._kernels.beams.beamformers import sensitivity
from ma_gym._kernels.beams.link import Link
from ma_gym._kernels.elementary import TWO_PI, abs2, clamp
from ma_gym._kernels.jit import inlined, kernel
from ma_gym._kernels.lanes import WIDTH, imag, load, load_woven, real, store_single, store_woven
from ma_gym._kernels.packing import DIAGONAL, Paths, Problem, Region

OBSERVATION_BOUND = 10.0  # every entry is clipped to ± this, far above the usual size of 1
RATE_UNIT = 10.0  # bit/s/Hz; it brings a user's usual rate near 1
LEAST_SIDE = 1e-6  # of a box, in wavelengths; a position across a line then reads as 0
_LEAST_SIDES = complex(LEAST_SIDE, LEAST_SIDE)
LEAST_AMPLITUDE = 1e-150  # keeps a channel with no signal from dividing by zero


class Offsets(NamedTuple):
    """Where each part starts in an observation, in this order; -1 for a part that is absent."""

    tx_position: int = -1
    tx_slope: int = -1
    tx_last_move: int = -1
    tx_neighbor: int = -1
    rx_position: int = -1
    rx_slope: int = -1
    rx_last_move: int = -1
    user_rate: int = -1
    user_weight: int = -1
    user_velocity: int = -1
    channel: int = -1
    snr: int = -1
    tx_directions: int = -1
    rx_directions: int = -1
    path_response: int = -1
    tx_lookahead: int = -1
    rx_lookahead: int = -1
    measurements: int = -1
    pilot_noise: int = -1
    tx_strength: int = -1
    tx_way_back: int = -1
    rx_strength: int = -1
    rx_way_back: int = -1


class Format(NamedTuple):
    """What the kernels need to know of an observation. Released pickles rely on the order."""

    offsets: Offsets
    length: int  # up to the look-ahead parts, which another kernel writes
    tx_paths: int  # Lt and Lr, as they are observed
    rx_paths: int
    diagonal: bool  # whether the path response is given as its diagonal
    weight_scale: float  # 1 over the largest weight


class Side(NamedTuple):
    """One side's antennas, or with a leading axis on each array, a batch of them."""

    positions: np.ndarray  # [M] or [K], as x + jy in wavelengths
    moves: np.ndarray  # in the last step


@inlined
def _put_pairs(row: np.ndarray, start: int, vectors: np.ndarray, size: int, scale: float) -> None:
    """Write `size` complex numbers, times `scale`, as (x, y) pairs; nothing if `start` is -1."""
    if start >= 0:
        for m in range(0, size, WIDTH):
            store_woven(row, start + 2 * m, load_woven(vectors, m) * scale)


@inlined
def _put_positions(row: np.ndarray, start: int, region: Region, positions: np.ndarray) -> None:
    """Write positions as (x, y) pairs that run from −1 to 1 across each antenna's box."""
    for m in range(0, region.size, WIDTH):
        low, high = load_woven(region.low, m), load_woven(region.high, m)
        offset = load_woven(positions, m) * 2.0 - low - high
        side = lanes.maximum(high - low, _LEAST_SIDES)
        scaled = lanes.pair(real(offset) / real(side), imag(offset) / imag(side))
        store_woven(row, start + 2 * m, scaled)


@inlined
def _put_numbers(row: np.ndarray, start: int, numbers: np.ndarray, scale: float) -> None:
    """Write real numbers times `scale`; nothing if `start` is -1."""
    if start >= 0:
        for k in range(0, len(numbers), WIDTH):
            lanes.store(row, start + k, load(numbers, k) * scale)


@kernel
def mean_amplitude(paths: Paths) -> float:
    """The root of the users' mean of ‖Σ_k‖²: the unit in which a channel is observed."""
    users, rows, columns = paths.gains.shape
    power = lanes.splat(0.0)
    for k in range(users):
        for r in range(1 if paths.sizes[k, DIAGONAL] else rows):
            for first in range(0, columns, WIDTH):
                power += abs2(load(paths.gains, (k, r, first)))
    return max(math.sqrt(lanes.total(power) / users), LEAST_AMPLITUDE)


@kernel
def _put_matrix(row: np.ndarray, start: int, channel: np.ndarray, size: int, scale: float) -> None:
    """Write H times `scale` as [M,K,2], from `channel` [K,M]; `size` is M."""
    for m in range(size):
        for k in range(len(channel)):
            row[start], row[start + 1] = channel[k, m].real * scale, channel[k, m].imag * scale
            start += 2


@kernel
def _put_paths(row: np.ndarray, form: Format, paths: Paths, unit: float) -> None:
    """Write the paths' directions [K,Lt,2] and [K,Lr,2], and then each Σ_k over `unit`."""
    users, starts = len(paths.gains), form.offsets
    for k in range(users):
        start = starts.tx_directions + 2 * k * form.tx_paths
        _put_pairs(row, start, paths.tx_directions[k], form.tx_paths, 1.0)
    for k in range(users):
        start = starts.rx_directions + 2 * k * form.rx_paths
        _put_pairs(row, start, paths.rx_directions[k], form.rx_paths, 1.0)
    start = starts.path_response
    rows = 1 if form.diagonal else form.rx_paths
    for k in range(users):
        for path in range(form.tx_paths):
            for r in range(rows):
                gain = paths.gains[k, r, path] * (1.0 / unit)  # at most √K, so never clipped
                row[start], row[start + 1] = gain.real, gain.imag
                start += 2


@inlined
def put_local(
    form: Format,
    problem: Problem,
    max_step: float,
    tx: Side,
    rx: Side,
    neighbors: np.ndarray,
    velocities: np.ndarray,
    link: Link,
    row: np.ndarray,
) -> None:
    """Write the parts that come before the channel, from `tx_position` to `user_velocity`.

    `neighbors` [M] holds each antenna's offset to its nearest neighbour, and `velocities` [K] the
    users' wavelengths per step.
    """
    starts, antennas, users = form.offsets, problem.tx.size, problem.rx.size
    slope_scale = 1.0 / (TWO_PI * sensitivity(problem.weights, link.loads))
    _put_positions(row, starts.tx_position, problem.tx, tx.positions)
    tx_slope_scale = slope_scale * antennas * math.sqrt(users)
    _put_pairs(row, starts.tx_slope, link.tx_slope, antennas, tx_slope_scale)
    _put_pairs(row, starts.tx_last_move, tx.moves, antennas, 1.0 / max_step)
    _put_pairs(row, starts.tx_neighbor, neighbors, antennas, 1.0)
    _put_positions(row, starts.rx_position, problem.rx, rx.positions)
    _put_pairs(row, starts.rx_slope, link.rx_slope, users, slope_scale * users)
    _put_pairs(row, starts.rx_last_move, rx.moves, users, 1.0 / max_step)
    _put_numbers(row, starts.user_rate, link.rates, 1.0 / RATE_UNIT)
    _put_numbers(row, starts.user_weight, problem.weights, form.weight_scale)
    _put_pairs(row, starts.user_velocity, velocities, users, 1.0 / max_step)


@inlined
def put_channel(
    form: Format, problem: Problem, paths: Paths, unit: float, channel: np.ndarray, row: np.ndarray
) -> None:
    """Write the parts from `channel` to `path_response`. `unit` is the `mean_amplitude`."""
    starts, antennas = form.offsets, problem.tx.size
    if starts.channel >= 0:
        _put_matrix(row, starts.channel, channel, antennas, 1 / (unit * problem.amplitude))
    if starts.snr >= 0:
        row[starts.snr] = math.log10(unit * problem.amplitude)
    if starts.path_response >= 0:
        _put_paths(row, form, paths, unit)


@inlined
def _clipped(entries: lanes.Lanes) -> lanes.Lanes:
    return clamp(entries, -OBSERVATION_BOUND, OBSERVATION_BOUND)


@inlined
def copy_clipped(row: np.ndarray, length: int, observation: np.ndarray) -> None:
    """Copy the first `length` entries of `row`, clipped, to an unpadded float32 array.

    Only the last lanes are stored in part, since some processors do that slowly.
    """
    last = (length - 1) // WIDTH * WIDTH
    for i in range(0, last, WIDTH):
        store_single(observation, i, _clipped(load(row, i)), WIDTH)
    store_single(observation, last, _clipped(load(row, last)), length - last)
