"""Alternating position selection: one antenna at a time, over a grid."""

import dataclasses
from collections.abc import Callable
from numbers import Integral, Real

import numpy as np

from ma_gym import Channel, Scenario, score

Layout = tuple[np.ndarray, np.ndarray]  # antennas [M,2] and users' [K·R,2], in wavelengths

PITCH = 0.5  # wavelengths, as in Ma, Zhu and Zhang
ROUNDS = 20  # only a guard: nothing moves after a few
_ROUNDING = 1e-10  # wavelengths, so that points exactly the spacing apart count as free
_POINTS_PER_AXIS = 100  # at most, which bounds the work in a wide region


def solve_alternating(
    channel: Channel,
    scenario: Scenario,
    tx_positions: np.ndarray,
    rx_positions: np.ndarray,
    *,
    pitch: float = PITCH,
    rounds: int = ROUNDS,
    users_first: bool = True,
    record_value: Callable[[float], object] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Move each antenna in turn to the best free point of a grid over its region or cell.

    Where there are ports, they are the grid. It ends after a round in which none moves, or after
    `rounds`. Single moves stall early on another beamformer or objective, so it then also starts
    from its layout for the usual ones, and keeps the better.

    `pitch` is the grid's, in wavelengths. `users_first` begins each round with the users.
    `record_value` is called with the `Score.value` at the start and after each round on the way
    to the result.
    Returns the antennas' positions [M,2] and the users' [K·R,2].
    """
    if not isinstance(pitch, Real) or not pitch > 0:
        raise ValueError(f"pitch={pitch!r} must be a positive number")
    if not isinstance(rounds, Integral) or rounds < 0:
        raise ValueError(f"rounds={rounds!r} must be a whole number, at least 0")
    if users_first not in (True, False):
        raise ValueError(f"users_first={users_first!r} must be true or false")
    if record_value is not None and not callable(record_value):
        raise ValueError(f"record_value={record_value!r} must be a function of one number")
    order = ["rx", "tx"] if users_first else ["tx", "rx"]
    start = tx_positions, rx_positions
    courses = [_alternate(channel, scenario, start, pitch, rounds, order)]
    usual = dataclasses.replace(scenario, beamforming="wmmse", objective="weighted_sum_rate")
    if usual != scenario:
        *lead_in, second_start = _alternate(channel, usual, start, pitch, rounds, order)
        courses.append(lead_in + _alternate(channel, scenario, second_start, pitch, rounds, order))
    course = max(courses, key=lambda layouts: score(channel, scenario, *layouts[-1]).value)
    if record_value is not None:
        for layout in course:
            record_value(score(channel, scenario, *layout, slopes=False).value)
    return course[-1]


def _alternate(
    channel: Channel, scenario: Scenario, start: Layout, pitch: float, rounds: int, order: list[str]
) -> list[Layout]:
    """The layout at `start` and after each round of single moves, with the sides in this order."""
    layout = {"tx": np.array(start[0], float), "rx": np.array(start[1], float)}
    moves = {"tx": np.full(scenario.num_antennas, scenario.moves_tx), "rx": scenario.rx_movable}
    turns = [(side, m) for side in order for m in np.flatnonzero(moves[side]).tolist()]
    course = [(layout["tx"], layout["rx"])]
    for _ in range(rounds if turns else 0):
        moved = False
        for side, m in turns:
            points = _free_points(scenario, side, layout[side], m, pitch)
            trials = np.tile(layout[side], (len(points) + 1, 1, 1))  # the first stays put
            trials[1:, m] = points
            both = layout | {side: trials}
            scored = score(channel, scenario, both["tx"], both["rx"], slopes=False)
            best = scored.value.argmax()
            layout[side] = trials[best]
            moved |= best > 0
        course.append((layout["tx"], layout["rx"]))
        if not moved:
            break
    return course


def _free_points(
    scenario: Scenario, side: str, positions: np.ndarray, m: int, pitch: float
) -> np.ndarray:
    """The points or ports [n,2] that antenna m of a side may take, if the other `positions` stay.

    It keeps the spacing within its own array: the base station's, or one user's.
    """
    if side == "tx":
        bounds, ports, array_size = scenario.tx_bounds, scenario.port_positions, len(positions)
    else:
        bounds, ports, array_size = scenario.rx_bounds, None, scenario.antennas_per_user
    low, high = bounds[0][m], bounds[1][m]
    points = _grid(low, high, pitch) if ports is None else ports
    inside = (np.abs(points.clip(low, high) - points) < _ROUNDING).all(axis=1)
    array, index = divmod(m, array_size)
    neighbors = np.delete(positions.reshape(-1, array_size, 2)[array], index, axis=0)
    gaps = np.linalg.norm(points[:, None] - neighbors, axis=-1)
    least_gap = max(scenario.min_distance - _ROUNDING, 0 if ports is None else _ROUNDING)
    return points[inside & (gaps >= least_gap).all(axis=1)]


def _grid(low: np.ndarray, high: np.ndarray, pitch: float) -> np.ndarray:
    """Points from edge to edge of a box, at most `pitch` apart."""
    counts = np.minimum(np.ceil((high - low) / pitch - _ROUNDING) + 1, _POINTS_PER_AXIS).astype(int)
    return np.stack(np.meshgrid(*map(np.linspace, low, high, counts)), axis=-1).reshape(-1, 2)
