"""H's rows or columns at many places, from few matrices, and whether a channel allows that."""

import math

import numpy as np
from numpy.random import Generator

from baselines._search.places import places_for
from baselines._search.problem import SearchProblem
from ma_gym import random_layouts
from ma_gym._channels.propagation import ENTRIES_AT_ONCE, propagation_of
from ma_gym._problem.channel import has_paths

_SAME = 1e-4  # of a column's largest entry: above rounding in single precision
_HUDDLE = 0.02  # wavelengths from the centre; `repair` parts such antennas to the least spacing
_PROBE_PLACES = 64  # among which a probed antenna looks for a free one


def matrices_at(problem: SearchProblem, layouts: np.ndarray) -> np.ndarray:
    """H [N,M,K·R] at each layout."""
    scenario = problem.scenario
    propagation = propagation_of([problem.channel], scenario)
    size = max(ENTRIES_AT_ONCE // (scenario.num_antennas * scenario.num_rx_antennas), 1)
    parts = (layouts[start : start + size] for start in range(0, len(layouts), size))
    return np.concatenate([propagation.matrices(*problem.sides(part)) for part in parts])


def rows_at(problem: SearchProblem, layout: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The row of H [K·R,P] of a base-station antenna at each of `places` [P,2]."""
    antennas = problem.scenario.num_antennas
    arrays = _dealt(places, antennas)
    layouts = np.tile(layout, (len(arrays), 1, 1))
    layouts[:, :antennas] = arrays
    rows = matrices_at(problem, layouts).transpose(2, 1, 0)
    return rows.reshape(len(rows), -1)[:, : len(places)]


def columns_at(problem: SearchProblem, layout: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The column of H [K,M,P] of an antenna of each user that moves, at each of `places` [P,2]."""
    scenario = problem.scenario
    arrays = _dealt(places, scenario.antennas_per_user)
    layouts = np.tile(layout, (len(arrays), 1, 1))
    layouts[:, scenario.num_antennas :] = np.tile(arrays, (scenario.num_users, 1))
    layouts[:, ~problem.movable] = layout[~problem.movable]
    shape = scenario.num_antennas, scenario.num_users, -1
    columns = matrices_at(problem, layouts).transpose(1, 2, 0).reshape(shape)
    return columns.swapaxes(0, 1)[..., : len(places)]


def _dealt(places: np.ndarray, antennas: int) -> np.ndarray:
    """The places as the positions [n,antennas,2] of n arrays; each antenna takes n in a row."""
    count = math.ceil(len(places) / antennas)
    return np.resize(places, (antennas, count, 2)).swapaxes(0, 1)


def is_separable(problem: SearchProblem, rng: Generator) -> bool:
    """Whether an antenna's row or column of H depends on no index, and on no other of its side.

    Mutual coupling breaks that, and so does a waveguide for each antenna. It is tried on a random
    layout, and on one whose antennas are as close as they may be.
    """
    if has_paths(problem.channel):
        return True
    scattered = np.concatenate(random_layouts(problem.scenario, 1, rng), axis=1)[0]
    huddled = rng.uniform(-_HUDDLE, _HUDDLE, scattered.shape)
    layouts = problem.repaired(np.array([scattered, huddled]))
    return all(
        _ignores_order(problem, layout, side) and _moves_alone(problem, layout, side, rng)
        for layout in layouts
        for side in problem.moving_sides()
    )


def _ignores_order(problem: SearchProblem, layout: np.ndarray, side: np.ndarray) -> bool:
    """Whether antennas of a `side` that exchange places in their array exchange their channels."""
    order = np.arange(len(layout))
    for array in np.unique(problem.arrays[side]):
        order[problem.arrays == array] = np.roll(order[problem.arrays == array], 1)
    before, after = matrices_at(problem, np.array([layout, layout[order]]))
    rows, columns = np.split(order, [len(before)])
    return not _differences(before[rows][:, columns - len(before)], after).any()


def _moves_alone(
    problem: SearchProblem, layout: np.ndarray, side: np.ndarray, rng: Generator
) -> bool:
    """Whether some antenna of a `side` can move, and each that does changes its channel alone."""
    before = matrices_at(problem, layout[None])[0]
    has_moved = False
    for antenna in side:
        places = places_for(problem, layout[None], antenna[None], _PROBE_PLACES, rng)
        places = places[problem.free_places(layout[None], antenna, places)[0]]
        if not len(places):
            continue
        moved = layout.copy()
        distances = np.linalg.norm(places - layout[antenna], axis=1)
        moved[antenna] = places[distances.argmax()]
        differs = _differences(before, matrices_at(problem, moved[None])[0])
        rows_stay, columns_stay = np.split(np.arange(len(layout)) != antenna, [len(before)])
        if differs[rows_stay][:, columns_stay].any():
            return False
        has_moved |= distances.max() > 0
    return has_moved


def _differences(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where two H [M,K·R] differ by more than rounding."""
    return np.abs(first - second) > _SAME * np.abs(first).max(axis=0)
