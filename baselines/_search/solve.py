"""Our best optimizer: a global search, one antenna at a time, with restarts."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.random import Generator

from baselines._common import is_default_problem, make_solution
from baselines._search.grids import grids_of
from baselines._search.kernels import Search, descend, new_search
from baselines._search.lines import Line, best_places, line_places
from baselines._search.refine import Refiner
from baselines._tuning import RESTARTS
from ma_gym import Channel, Scenario, Solution, score, wmmse
from ma_gym._checks import check_integer, check_number
from ma_gym._kernels import packing
from ma_gym._kernels.movement.random_layouts import random_layout_points
from ma_gym._kernels.packing import to_coordinates, to_points
from ma_gym._scoring.layouts import starting_layout

_USER_PLACES = 8  # random places among which a displaced user takes the most promising
# The probabilities of a restart's choices, tuned on training seeds.
_P_TWO_USERS = 0.3  # it moves a second user
_P_SCATTER = 0.15  # it scatters the base station's antennas too
_P_KEEP_SERVED = 0.8  # where all users are served, it leaves that so
_P_LINE_UP = 0.5  # on a line, it lays the antennas out afresh; the first restart always does
_P_DROP_SERVED = 0.5  # in trying other users, it drops the present ones

_USERS_PER_MOVE = 8  # a restart moves one more user for each so many
_OPTIMA_KEPT = 1000  # the latest local optima, among which refining finds its starts
_PORT_DESCENTS = 3  # on ports there is no polish for the antennas, so sweeps must do its work
_SWEEPS = 2  # in a descent: the second lets the antennas answer the users' jumps
# A polish's steps and tolerance. Restarts need only be ranked, so the best alone is finished.
_BRIEF_POLISH, _ROUGH_POLISH, _FINE_POLISH = (10, 1e-5), (25, 1e-5), (50, 1e-8)
_FINE_SLICES = 20  # of the last polish, between which Ctrl-C is noticed


def solve_search(
    channel: Channel,
    scenario: Scenario,
    *,
    restarts: int = RESTARTS,
    travel_cost: float = 0.0,
    tx_positions: Any = None,
    rx_positions: Any = None,
    seed: int = 0,
) -> Solution:
    """Maximise the scenario's objective by a global search.

    The search is for the weighted sum rate under WMMSE. Under another beamformer or objective,
    its layouts are then refined on that.

    Args:
        channel: the paths to the scenario's users.
        scenario: the constraints, the powers and which antennas move.
        restarts: how often to disturb the best layout and descend again. More is never worse.
        travel_cost: rate to subtract for each wavelength that an antenna ends from its start.
        tx_positions: [M,2] to start from, in place of the scenario's initial layout.
        rx_positions: [K,2] to start from.
        seed: for the disturbances, and for `initial_layout="random"`.

    The solution's `history` is the objective at the start and the best after each descent, or
    after each round of refining.
    """
    packing.check_paper_model(channel, scenario, "the search")
    check_integer("restarts", restarts, 0, 10**7)
    cost_in_nats = check_number("travel_cost", travel_cost, 0) * math.log(2)
    sides = starting_layout(scenario, tx_positions, rx_positions, seed)
    best = [packing.pad(to_points(side)) for side in sides]
    problem, paths = packing.pack_problem(scenario), packing.pack_paths(channel)
    search = new_search(problem, paths, grids_of(scenario), cost_in_nats, best)
    shares = problem.weights / problem.weights.sum()  # the default loads
    rng = np.random.default_rng(seed)
    line = line_places(channel, scenario)
    start = _layout(search)

    optima: deque[np.ndarray] = deque(maxlen=_OPTIMA_KEPT)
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

    if is_default_problem(scenario):
        tx, rx = np.split(_layout(search), [scenario.num_antennas])
        beamformer = wmmse(channel.matrix(tx, rx), scenario)
        history = [nats / math.log(2) for nats in [*history, value]]
    else:
        refiner = Refiner(channel, scenario, start, travel_cost, rng)
        layout, history = refiner.refine([_layout(search), *optima])
        tx, rx = np.split(layout, [scenario.num_antennas])
        beamformer = score(channel, scenario, tx, rx).beamformer
    return make_solution(channel, scenario, (tx, rx, beamformer), history, converged)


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
    users, grid = scenario.num_users, search.grids.rx_points
    if scenario.moves_rx:
        count = (2 if rng.random() < _P_TWO_USERS else 1) + users // _USERS_PER_MOVE
        for k in rng.integers(users, size=count):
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
