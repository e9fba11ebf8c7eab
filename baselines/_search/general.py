"""The search for any channel and link: sweeps, a polish and restarts, in NumPy.

Restarts are made in batches, since NumPy takes little longer for several layouts than for one.
"""

import dataclasses
from collections import deque

import numpy as np
from numpy.random import Generator

from baselines._search.polish import Polished, polish
from baselines._search.problem import Found, SearchProblem
from baselines._search.refine import OPTIMA_KEPT, Refiner
from baselines._search.sweeps import estimated_sweep, exact_sweep, exact_sweep_cost
from baselines._search.tables import is_separable
from ma_gym import Scenario, random_layouts
from ma_gym._problem.scenario import controls_power

# All chosen on training seeds.
_BATCH = 5  # restarts that disturb the same layout
_SWEEPS = 3  # in a descent: the later ones let the antennas answer the users' jumps
_POLISHED = 2  # the best of a batch, which alone are polished
_ROUGH_STEPS = 15  # of their polish. Restarts need only be ranked.
_FINE_STEPS = 500  # at most, for the best layout
_USUAL_SWEEP_COST = 300  # where exact sweeps take longer, there are fewer restarts in proportion
_P_ANOTHER_USER = 0.1  # the probability that a restart moves each user but the one it must
_P_SCATTER = 0.3  # that it scatters the base station's antennas too
_P_OTHER_USERS = 0.3  # that it tries serving a random set of the users


def general_search(problem: SearchProblem, restarts: int, rng: Generator) -> Found:
    """Maximise the problem's objective from its start."""
    if not problem.moving_sides():
        return Found(problem.start, problem.values(problem.start[None]).tolist(), True)
    can_estimate = is_separable(problem, rng)
    exact_restarts = min(restarts * _USUAL_SWEEP_COST // exact_sweep_cost(problem, rng), restarts)
    if _has_slopes(problem.scenario):
        count = restarts if can_estimate else exact_restarts
        found, _ = _iterate(problem, problem.start, count, can_estimate, rng)
        return found

    # The built-in objective under "wmmse" is cheap to search, and is often near what is asked for.
    candidates = [problem.start]
    if can_estimate:
        found, optima = _iterate(_with_built_ins(problem), problem.start, restarts, True, rng)
        candidates += [found.layout, *optima]
    best = candidates[problem.values(np.array(candidates)).argmax()]
    found, optima = _iterate(problem, best, exact_restarts, False, rng)
    return Refiner(problem, rng).refine([found.layout, *optima, *candidates])


def _has_slopes(scenario: Scenario) -> bool:
    """Whether the slopes of `score`, and the estimates at held loads, are those of its value."""
    return scenario.beamforming in ("wmmse", "agent") and not callable(scenario.objective)


def _with_built_ins(problem: SearchProblem) -> SearchProblem:
    """The problem under "wmmse", and for the weighted sum rate if its objective is a user's."""
    scenario = problem.scenario
    objective = "weighted_sum_rate" if callable(scenario.objective) else scenario.objective
    built_in = dataclasses.replace(scenario, beamforming="wmmse", objective=objective)
    return SearchProblem(problem.channel, built_in, problem.start, problem.travel_cost)


def _iterate(
    problem: SearchProblem, first: np.ndarray, restarts: int, estimates: bool, rng: Generator
) -> tuple[Found, deque[np.ndarray]]:
    """Descend from the `first` layout, and then from disturbances of the best one so far.

    The sweeps use `estimates`, or else exact values. It also returns the latest local optima.
    """
    optima: deque[np.ndarray] = deque(maxlen=OPTIMA_KEPT)
    history = problem.values(first[None]).tolist()
    best = first
    descents = 1 + restarts
    for done in range(0, descents, _BATCH):
        layouts = _disturbed(problem, best, min(_BATCH, descents - done), rng)
        if not done:
            layouts[0] = first
        for sweep in range(_SWEEPS):
            if estimates:
                shares = None if sweep else _first_shares(problem.scenario, len(layouts), rng)
                estimated_sweep(problem, layouts, rng, shares)
            else:
                exact_sweep(problem, layouts, rng)
        values = problem.values(layouts)
        leaders = np.argsort(-values, kind="stable")[:_POLISHED]
        layouts[leaders], values[leaders], _ = _polished(problem, layouts[leaders], _ROUGH_STEPS)
        optima.extend(layouts)
        for layout, value in zip(layouts, values.tolist(), strict=True):
            if value > history[-1]:
                best = layout
            history.append(max(value, history[-1]))
    final = _polished(problem, best[None], _FINE_STEPS)
    history.append(max(final.values.item(), history[-1]))
    return Found(final.layouts[0], history, final.converged.item()), optima


def _polished(problem: SearchProblem, layouts: np.ndarray, steps: int) -> Polished:
    """The layouts after a polish, or as they are where the objective has no slopes."""
    if _has_slopes(problem.scenario):
        return polish(problem, layouts, steps)
    return Polished(layouts, problem.values(layouts), np.zeros(len(layouts), bool))


def _disturbed(
    problem: SearchProblem, layout: np.ndarray, count: int, rng: Generator
) -> np.ndarray:
    """Copies of a layout [count,M+K·R,2], in each of which some arrays are laid out at random.

    The base station's antennas suit the users' present places, so no single jump can find a user
    a better place. Here a user is moved outright, and the sweeps then adapt the base station.
    """
    scenario = problem.scenario
    chances = [_P_SCATTER] + [_P_ANOTHER_USER] * scenario.num_users
    is_redrawn = rng.random((count, len(chances))) < chances
    last_side = problem.moving_sides()[-1]  # the users, if any of them moves
    is_redrawn[np.arange(count), problem.arrays[rng.choice(last_side, count)]] = True
    scattered = np.concatenate(random_layouts(scenario, count, rng), axis=1)
    moves = is_redrawn[:, problem.arrays] & problem.movable
    return np.where(moves[..., None], scattered, layout)


def _first_shares(scenario: Scenario, count: int, rng: Generator) -> np.ndarray | None:
    """The users' shares of the power [count,K] in a descent's first sweep; None for the best ones.

    The downlink's best loads for the sum rate may leave a user out, who would then never find a
    better place. So the shares follow the weights, of all users or of a random set of them.
    """
    if scenario.link == "uplink" or controls_power(scenario):
        return None
    shares = np.tile(scenario.user_weights, (count, 1))
    served = np.flatnonzero(scenario.user_weights)
    for row in shares[1:]:
        if rng.random() < _P_OTHER_USERS:
            kept = rng.integers(1, min(len(served), scenario.num_antennas) + 1)
            row[rng.permutation(served)[kept:]] = 0
    return shares / shares.sum(axis=1, keepdims=True)
