"""The search in compiled kernels, for a channel of paths in the default link."""

import math
from collections import deque
from typing import cast

import numpy as np
from numpy.random import Generator

from baselines._common import is_default_problem
from baselines._search.grids import grids_of
from baselines._search.kernels import Search, descend, new_search
from baselines._search.lines import Line, best_places, line_places
from baselines._search.problem import Found, SearchProblem
from baselines._search.refine import OPTIMA_KEPT, Refiner
from ma_gym import Channel, Scenario
from ma_gym._kernels import packing
from ma_gym._kernels.movement.random_layouts import random_layout_points
from ma_gym._kernels.packing import to_coordinates, to_points

_USER_PLACES = 8  # random places among which a displaced user takes the most promising
# The probabilities of a restart's choices, tuned on training seeds.
_P_TWO_USERS = 0.3  # it moves a second user
_P_SCATTER = 0.15  # it scatters the base station's antennas too
_P_KEEP_SERVED = 0.8  # where all users are served, it leaves that so
_P_LINE_UP = 0.5  # on a line, it lays the antennas out afresh; the first restart always does
_P_DROP_SERVED = 0.5  # in trying other users, it drops the present ones

_USERS_PER_MOVE = 8  # a restart moves one more user for each so many
_PORT_DESCENTS = 3  # on ports there is no polish for the antennas, so sweeps must do its work
_SWEEPS = 2  # in a descent: the second lets the antennas answer the users' jumps
# A polish's steps and tolerance. Restarts need only be ranked, so the best alone is finished.
_BRIEF_POLISH, _ROUGH_POLISH, _FINE_POLISH = (10, 1e-5), (25, 1e-5), (50, 1e-8)
_FINE_SLICES = 20  # of the last polish, between which Ctrl-C is noticed


def compiled_search(task: SearchProblem, restarts: int, rng: Generator) -> Found:
    """Maximise the weighted sum rate under WMMSE, and refine on what else the task asks for."""
    channel = cast(Channel, task.channel)
    scenario = task.scenario
    best = [packing.pad(to_points(side[0])) for side in task.sides(task.start)]
    problem, paths = packing.pack_problem(scenario), packing.pack_paths(channel)
    fixed = list(scenario.fixed_users)
    problem.rx.low[fixed] = problem.rx.high[fixed] = best[1][fixed]
    cost_in_nats = task.travel_cost * math.log(2)
    search = new_search(problem, paths, grids_of(scenario), cost_in_nats, best)
    shares = problem.weights / problem.weights.sum()  # the default loads
    line = line_places(channel, scenario)

    optima: deque[np.ndarray] = deque(maxlen=OPTIMA_KEPT)
    history = [descend(search, shares, 0, 0, 0.0)[0]]  # no sweeps or steps: the value at the start
    for attempt in range(restarts + 2):  # a polish alone, a descent, and then the restarts
        loads = shares
        if attempt >= 2:
            _disturb(search, channel, scenario, rng)
            loads = _restart_loads(search, shares, rng)
            if line and (attempt == 2 or rng.random() < _P_LINE_UP):
                _line_up(search, channel, scenario, line, rng)
        value, _ = descend(search, loads, _SWEEPS if attempt else 0, *_ROUGH_POLISH)
        if scenario.ports and attempt:
            for _ in range(_PORT_DESCENTS - 1):
                value, _ = descend(search, search.link.loads.loads.copy(), 1, *_BRIEF_POLISH)
        if not is_default_problem(scenario):
            optima.append(_layout(search))
        if value > history[-1]:
            best = [search.tx.positions.copy(), search.rx.positions.copy()]
        history.append(max(value, history[-1]))
        search.tx.positions[:], search.rx.positions[:] = best
    for _ in range(_FINE_SLICES):
        value, converged = descend(search, shares, 0, *_FINE_POLISH)
        if converged:
            break

    if not is_default_problem(scenario):
        refined = Refiner(task, rng).refine([_layout(search), *optima])
        # Stored runs, which have no fixed users, hold whether the polish converged.
        return refined if scenario.fixed_users else refined._replace(converged=converged)
    return Found(_layout(search), [nats / math.log(2) for nats in [*history, value]], converged)


def _layout(search: Search) -> np.ndarray:
    """The present positions of the antennas and then the users [M+K,2]."""
    tx = search.tx.positions[: search.problem.tx.size]
    rx = search.rx.positions[: search.problem.rx.size]
    return to_coordinates(np.concatenate([tx, rx]))


def _disturb(search: Search, channel: Channel, scenario: Scenario, rng: Generator) -> None:
    """Move the layout out of its local optimum, at random.

    The base station's antennas suit the users' present places, so no single jump can find a user
    a better place. Here a user is moved outright, and the sweeps then adapt the base station.
    """
    users, grid = np.flatnonzero(scenario.rx_movable), search.grids.rx_points
    if scenario.moves_rx:
        count = (2 if rng.random() < _P_TWO_USERS else 1) + len(users) // _USERS_PER_MOVE
        for k in users[rng.integers(len(users), size=count)]:
            places = grid[rng.integers(len(grid), size=_USER_PLACES)]
            g = np.exp(2j * np.pi * channel.rx_directions[k] @ to_coordinates(places).T)
            gains = channel.path_gains[k]
            # ‖Σ_k g‖₁ bounds |h|. With a diagonal Σ it is the same everywhere, so any place does.
            bounds = np.abs(gains @ g).sum(axis=0) if gains.ndim == 2 else rng.random(_USER_PLACES)
            search.rx.positions[k] = places[bounds.argmax()]
    if scenario.moves_tx and (not scenario.moves_rx or rng.random() < _P_SCATTER):
        key = rng.integers(2**63, size=1, dtype=np.uint64)
        search.tx.positions[:] = random_layout_points(scenario, key)[0][0]


def _restart_loads(search: Search, shares: np.ndarray, rng: Generator) -> np.ndarray:
    """The loads [K] for a restart's first sweep: `shares`, or those of a random set of users."""
    antennas, users = search.problem.tx.size, search.problem.rx.size
    if search.link.loads.loads[:users].all() and rng.random() < _P_KEEP_SERVED:
        return shares
    # Not all users are worth serving, so try another set of them.
    served = rng.permutation(users)[: rng.integers(1, min(users, antennas) + 1)]
    loads = np.zeros_like(shares)
    loads[served] = shares[served]
    if rng.random() >= _P_DROP_SERVED:
        loads += search.link.loads.loads
    return loads / loads.sum() if loads.any() else shares


def _line_up(
    search: Search, channel: Channel, scenario: Scenario, line: Line, rng: Generator
) -> None:
    """Put the antennas on the places of the line that maximise a random mix of users' gains."""
    places, gap = line
    rx = to_coordinates(search.rx.positions[: scenario.num_users])
    gains = np.abs(channel.matrix(places, rx)) ** 2
    means = gains.mean(axis=0)
    mix = rng.exponential(scenario.user_weights) / np.where(means > 0, means, 1)
    chosen = best_places(gains @ mix, scenario.num_antennas, gap)
    search.tx.positions[: len(chosen)] = to_points(places[chosen])
