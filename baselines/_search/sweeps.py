"""A sweep: each antenna in turn jumps to the best free place, in a batch of layouts."""

import math

import numpy as np
from numpy.random import Generator

from baselines._search.held_loads import HeldLoads, column_values, optimal_loads, row_values
from baselines._search.places import places_for
from baselines._search.problem import SearchProblem
from baselines._search.tables import columns_at, matrices_at, rows_at

# These bound the time and memory of a sweep, in a large region or with many antennas.
_MOST_MATRICES = 256  # for a table of one side's places, in one layout
_MOST_PLACES = 2048
_MOST_PAIRS = 2**23  # of a base-station antenna and any other, times the places
_EXACT_VALUES = 2000  # for all the antennas of one layout
_LEAST_PLACES = 8  # for one antenna, however many there are


def estimated_sweep(
    problem: SearchProblem, layouts: np.ndarray, rng: Generator, shares: np.ndarray | None = None
) -> None:
    """Sweep in place by the estimates at held loads. The channel must be separable.

    The loads are the best ones, unless the users' `shares` [N,K] of the power are given.
    """
    scenario = problem.scenario
    tx_count, each = scenario.num_antennas, scenario.antennas_per_user
    amplitude = math.sqrt(scenario.max_power / scenario.noise_power)
    matrices = matrices_at(problem, layouts)
    if shares is None:
        held = optimal_loads(matrices, scenario)
    else:
        factors = np.sqrt(shares / each)[..., None, None] * np.eye(each)
        held = HeldLoads(factors, np.tile(scenario.user_weights, (len(layouts), 1)), False)
    channels = matrices * amplitude
    batch = np.arange(len(layouts))

    for side in problem.moving_sides():
        is_tx = side[0] < tx_count
        places = places_for(problem, layouts, side, _table_size(problem, is_tx), rng)
        table_at = rows_at if is_tx else columns_at
        tables = amplitude * np.array([table_at(problem, layout, places) for layout in layouts])
        for antenna in side:
            if is_tx:
                own = channels[:, antenna]
                trials = np.concatenate([own[..., None], tables], axis=2)
                values = row_values(channels, held, antenna, trials)
            else:
                column = antenna - tx_count
                own = channels[..., column]
                trials = np.concatenate([own[..., None], tables[:, column // each]], axis=2)
                values = column_values(channels, held, column, trials)
            values[:, 1:][~problem.free_places(layouts, antenna, places)] = -np.inf
            chosen = _jump(problem, layouts, antenna, places, values)
            own[:] = trials[batch, :, chosen]


def _table_size(problem: SearchProblem, is_tx: bool) -> int:
    """The most places that `estimated_sweep` tries on the base station's side, or on the users'."""
    scenario = problem.scenario
    places_per_matrix = scenario.num_antennas if is_tx else scenario.antennas_per_user
    affordable = _MOST_PAIRS // (scenario.num_antennas * len(problem.start))
    return max(min(_MOST_MATRICES * places_per_matrix, _MOST_PLACES, affordable), _LEAST_PLACES)


def exact_sweep(problem: SearchProblem, layouts: np.ndarray, rng: Generator) -> None:
    """Sweep in place by the exact objective, which allows only a few places for each antenna."""
    for antenna in np.concatenate(problem.moving_sides()):
        places = _exact_places(problem, layouts, antenna, rng)
        trials = layouts[:, None].repeat(1 + len(places), axis=1)
        trials[:, 1:, antenna] = places
        is_free = np.ones(trials.shape[:2], bool)
        is_free[:, 1:] = problem.free_places(layouts, antenna, places)
        values = np.full(is_free.shape, -np.inf)
        values[is_free] = problem.objective(trials[is_free])
        _jump(problem, layouts, antenna, places, values)


def exact_sweep_cost(problem: SearchProblem, rng: Generator) -> int:
    """About how long an `exact_sweep` of one layout takes, in the unit of `scoring_cost`."""
    antennas = np.concatenate(problem.moving_sides())
    trials = sum(len(_exact_places(problem, problem.start[None], i, rng)) for i in antennas)
    return trials * problem.scoring_cost


def _exact_places(
    problem: SearchProblem, layouts: np.ndarray, antenna: int, rng: Generator
) -> np.ndarray:
    """The places [P,2] that `exact_sweep` tries for an antenna."""
    antennas = sum(map(len, problem.moving_sides()))
    most = max(_EXACT_VALUES // (antennas * problem.scoring_cost), _LEAST_PLACES)
    return places_for(problem, layouts, np.array([antenna]), most, rng)


def _jump(
    problem: SearchProblem,
    layouts: np.ndarray,
    antenna: int,
    places: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """Move an antenna to its best place in each layout, counting the cost of travel.

    `values` [N,1+P] are those of staying, and then of each of the `places`. Returns the index [N]
    of each choice in them.
    """
    start = problem.start[antenna]
    values[:, 0] -= problem.travel_cost * np.linalg.norm(layouts[:, antenna] - start, axis=1)
    values[:, 1:] -= problem.travel_cost * np.hypot(*(places - start).T)
    chosen = values.argmax(axis=1)
    jumps = chosen > 0
    layouts[jumps, antenna] = places[chosen[jumps] - 1]
    return chosen
