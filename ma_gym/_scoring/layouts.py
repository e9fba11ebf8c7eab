"""Layouts of antennas: where they start, random ones, and repairing those that are infeasible.

Positions are real arrays [...,2], as users see them. Points are complex arrays with a padded last
axis, as kernels take them. Both are in wavelengths.
"""

import functools
import math
from typing import Any

import numpy as np

from ma_gym._checks import check_array, check_integer
from ma_gym._kernels import packing
from ma_gym._kernels.jit import with_fixed_types
from ma_gym._kernels.movement.batches import check_layouts
from ma_gym._kernels.movement.feasibility import new_repair, repair_layouts
from ma_gym._kernels.movement.random_layouts import random_layout_points
from ma_gym._kernels.packing import Region, check_scenario, pad, to_coordinates, to_points
from ma_gym._problem import geometry
from ma_gym._problem.scenario import Scenario, user_array

# Of layouts or of environments, so that a mistaken size is refused before it fills memory.
MAX_BATCH_BYTES = 8 * 2**30
_BYTES_PER_ANTENNA = 64  # a position takes 16, and there are a few copies on the way

BothSides = tuple[np.ndarray, np.ndarray]  # the base station's positions or points, and the users'

_check_layouts = with_fixed_types(check_layouts)


@functools.lru_cache(maxsize=16)
def _regular_points(scenario: Scenario) -> BothSides:
    """The points [M] and [K·R] of an initial layout that is not random. Do not write to them."""
    rx = np.zeros((scenario.num_users, 2))
    if scenario.antennas_per_user > 1:
        rx = np.tile(geometry.starting_layout(user_array(scenario)), (scenario.num_users, 1))
    return pad(to_points(geometry.starting_layout(scenario))), pad(to_points(rx))


def start_points(
    scenario: Scenario, keys: np.ndarray, tx_positions: Any = None, rx_positions: Any = None
) -> BothSides:
    """New padded points [N,M] and [N,K·R]: the given positions, or else the initial layout.

    There is a layout for each of the 64-bit `keys` [N]. A random one depends on its key alone.
    """
    if scenario.initial_layout == "random":
        tx, rx = random_layout_points(scenario, keys)
    else:
        tx, rx = (points[None].repeat(len(keys), axis=0) for points in _regular_points(scenario))
    if tx_positions is not None:
        tx[:] = pad(to_points(geometry.check_tx_positions(tx_positions, scenario)))
    if rx_positions is not None:
        rx[:] = pad(to_points(geometry.check_rx_positions(rx_positions, scenario)))
    return tx, rx


def starting_layout(
    scenario: Scenario, tx_positions: Any = None, rx_positions: Any = None, seed: int = 0
) -> BothSides:
    """Positions [M,2] and [K·R,2]: those given, or else the scenario's initial layout."""
    key = np.random.SeedSequence(check_integer("seed", seed, 0)).generate_state(1, np.uint64)
    tx, rx = to_positions(scenario, *start_points(scenario, key, tx_positions, rx_positions))
    return tx[0], rx[0]


def to_positions(scenario: Scenario, tx: np.ndarray, rx: np.ndarray) -> BothSides:
    """Positions [N,M,2] and [N,K·R,2], from padded points [N,M] and [N,K·R]."""
    tx_count, rx_count = scenario.num_antennas, scenario.num_rx_antennas
    return to_coordinates(tx[:, :tx_count]), to_coordinates(rx[:, :rx_count])


@functools.lru_cache(maxsize=16)
def feasible_regions(scenario: Scenario) -> tuple[Region, Region]:
    """Where the antennas and the users may stand. What is fixed is held to its initial layout.

    If that layout is random, nothing is known of it but the constraints. The spacing among one
    user's antennas is left to its `user_array`.
    """
    tx, rx, *_ = packing.pack_problem(scenario)
    if scenario.initial_layout == "random":
        return tx, rx
    if not scenario.moves_tx:
        start = _regular_points(scenario)[0]
        tx = tx._replace(low=start, high=start, spacing=0.0)
    if not scenario.rx_movable.all():
        start = _regular_points(scenario)[1]
        is_fixed = pad(~scenario.rx_movable)
        rx.low[is_fixed] = rx.high[is_fixed] = start[is_fixed]
    return tx, rx


def are_feasible(scenario: Scenario, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
    """Whether each layout keeps every constraint [N], for positions [N,M,2] and [N,K·R,2]."""
    tx_region, rx_region = feasible_regions(scenario)
    feasible = _keeps_region(tx_region, tx) & _keeps_region(rx_region, rx)
    if scenario.antennas_per_user > 1:
        region, _ = feasible_regions(user_array(scenario))
        spaced = _keeps_region(region, rx.reshape(-1, region.size, 2))
        feasible &= spaced.reshape(len(rx), scenario.num_users).all(axis=1)
    return feasible


def _keeps_region(region: Region, positions: np.ndarray) -> np.ndarray:
    """Whether each of the layouts [N,n,2] keeps the region's constraints [N]."""
    feasible = np.empty(len(positions), bool)
    near = packing.zeros(region.size, dtype=np.int64)
    _check_layouts(region, pad(to_points(positions)), near, feasible)
    return feasible


def check_batch_size(count: int, bytes_each: int) -> None:
    """Refuse `count` layouts of `bytes_each` if they would need more than MAX_BATCH_BYTES."""
    if count * bytes_each > MAX_BATCH_BYTES:
        raise ValueError(
            f"{count:,} layouts of this size need {count * bytes_each / 2**30:,.0f} GiB, past the "
            f"limit of {MAX_BATCH_BYTES // 2**30} GiB; take at most "
            f"{MAX_BATCH_BYTES // bytes_each:,} at a time"
        )


def check_batch(
    name: str, value: Any, shape: tuple[int, int], bytes_each: int, dtype: type = float
) -> np.ndarray:
    """Return the argument `name` as a new finite array of `shape`, or a batch [N,*shape].

    An array that is too large, at `bytes_each` for each layout, is refused before it is copied.
    """
    check_batch_size(math.prod(getattr(value, "shape", ())[:-2]), bytes_each)
    array = check_array(name, value, dtype=dtype)
    if array.ndim not in (2, 3) or array.shape[-2:] != shape:
        raise ValueError(
            f"{name} has shape {array.shape}; it must have shape {shape}, or (N, {shape[0]}, "
            f"{shape[1]}) for a batch"
        )
    return array


def random_layouts(
    scenario: Scenario, count: int, seed: int | np.random.Generator | None = None
) -> BothSides:
    """Random feasible layouts: the antennas' positions [N,M,2] and the users' [N,K·R,2].

    What does not move stands at the scenario's initial layout.

    Args:
        scenario: the constraints.
        count: N.
        seed: a whole number, or a generator to draw from.
    """
    check_scenario(scenario)
    bytes_each = _BYTES_PER_ANTENNA * (scenario.num_antennas + scenario.num_rx_antennas)
    check_batch_size(check_integer("count", count, 0), bytes_each)
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_integer("seed", seed, 0)
    keys = np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
    sides = random_layout_points(scenario, keys)
    for points, region in zip(sides, feasible_regions(scenario), strict=True):
        is_held = region.low == region.high
        points[:, is_held] = region.low[is_held]
    return to_positions(scenario, *sides)


def repair(scenario: Scenario, tx_positions: Any, rx_positions: Any) -> BothSides:
    """Feasible layouts near the given ones, in arrays of the same shapes.

    Antennas are pulled into their regions or cells, and those too close are pushed apart. On ports,
    each in turn takes the nearest free one. What does not move returns to the initial
    layout. What is feasible comes back unchanged.

    Args:
        scenario: the constraints.
        tx_positions: [M,2], or [N,M,2].
        rx_positions: [K·R,2], or [N,K·R,2].
    """
    check_scenario(scenario)
    tx_region, rx_region = feasible_regions(scenario)
    tx = _repaired("tx_positions", tx_positions, tx_region, geometry.spread_layout(scenario))
    rx = _repaired("rx_positions", rx_positions, rx_region, np.zeros((rx_region.size, 2)))
    if scenario.antennas_per_user > 1:
        array = user_array(scenario)
        region, _ = feasible_regions(array)
        spread = geometry.spread_layout(array)
        arrays = _repaired("rx_positions", rx.reshape(-1, region.size, 2), region, spread)
        rx = arrays.reshape(rx.shape)
    return tx, rx


def _repaired(name: str, value: Any, region: Region, spread: np.ndarray) -> np.ndarray:
    """Check one side's positions and return a feasible copy. `spread` is one feasible layout."""
    positions = check_batch(name, value, (region.size, 2), _BYTES_PER_ANTENNA * region.size)
    layouts = to_points(positions).reshape(-1, region.size)  # a view
    repair_layouts(region, layouts, new_repair(pad(to_points(spread))))
    return positions
