"""One descent of the global search: grid sweeps, then a continuous polish.

`s` is always the `Search`. A position (x, y) is the complex number x + jy, in wavelengths. The
objective is the weighted sum rate in nats, less the cost of travel. The loads λ [K] are the
numbers that fix WMMSE's beams, as `docs/algorithm.md` explains.
"""

from typing import NamedTuple

import numpy as np

from ma_gym._kernels import lanes
from ma_gym._kernels.beams import trial_moves
from ma_gym._kernels.beams.beamformers import run_wmmse, sensitivity
from ma_gym._kernels.beams.best_loads import WmmseWorkspace, new_wmmse_workspace
from ma_gym._kernels.beams.link import Link, new_link
from ma_gym._kernels.beams.loads import rate_in_nats
from ma_gym._kernels.elementary import TWO_PI, abs2, scalar_abs2
from ma_gym._kernels.jit import entry_kernel, inlined, kernel
from ma_gym._kernels.lanes import WIDTH, Lanes, largest, load, maximum, splat, sqrt, store, where
from ma_gym._kernels.matrices import copy, fill_gram
from ma_gym._kernels.movement.motion import SPACING_SLACK, MotionWorkspace, move, new_motion
from ma_gym._kernels.packing import Paths, Problem, Region, zeros
from ma_gym._kernels.propagation.field import channel_at, fill_field, place_user

_MOMENTUM = 0.6  # the share of a polishing step that the next one repeats
_GROW, _SHRINK = 1.15, 0.5  # the step size, after a step that gains and after one that does not
_STALLS = 6  # steps in a row that gain too little, which end a polish
_TINY = 1e-100  # keeps an antenna that is at its start from dividing by zero


class Grids(NamedTuple):
    """The places that a sweep tries."""

    tx_points: np.ndarray  # [points]
    tx_ranges: np.ndarray  # [M,2]: each antenna's slice of `tx_points`
    rx_points: np.ndarray  # one grid for all users


class SideState(NamedTuple):
    """One side's antennas during the search."""

    positions: np.ndarray
    start: np.ndarray  # travel is charged from here
    accepted: np.ndarray  # the last positions that the polish accepted
    slopes: np.ndarray  # of the rate, at `accepted`
    steps: np.ndarray  # the polish's last, for its momentum


class Search(NamedTuple):
    """The problem, the present layout and the working space of one call of `solve_search`."""

    problem: Problem
    paths: Paths
    grids: Grids
    travel_cost: float  # nats per wavelength
    tx: SideState
    rx: SideState
    channels: np.ndarray  # [K,points]: each user's channel from each of `tx_points`
    link: Link
    wmmse: WmmseWorkspace
    trial: trial_moves.TrialWorkspace
    motion: MotionWorkspace


def new_search(
    problem: Problem, paths: Paths, grids: Grids, travel_cost: float, starts: list[np.ndarray]
) -> Search:
    """A search that starts from `starts`: the antennas' positions and the users', both padded."""
    tx, rx = (SideState(start.copy(), start, *zeros(3, len(start))) for start in starts)
    channels = zeros(problem.rx.size, len(grids.tx_points))
    link, wmmse = new_link(problem, paths), new_wmmse_workspace(problem.rx.size)
    trial = trial_moves.new_trial_workspace(problem, paths)
    motion = new_motion(max(problem.tx.size, problem.rx.size))
    return Search(problem, paths, grids, travel_cost, tx, rx, channels, link, wmmse, trial, motion)


@inlined
def _travel(side: SideState) -> float:
    """The sum of the antennas' distances from their starts."""
    distances = splat(0.0)
    for m in range(0, len(side.start), WIDTH):
        distances += sqrt(abs2(load(side.positions, m) - load(side.start, m)))
    return lanes.total(distances)


@kernel
def _evaluate(s: Search) -> float:
    """The objective in nats at the present positions; it leaves the slopes in `s.link`."""
    link, weights = s.link, s.problem.weights
    fill_field(s.problem, s.paths, s.tx.positions, s.rx.positions, link.field)
    run_wmmse(weights, s.wmmse, link)
    return rate_in_nats(weights, link.loads) - s.travel_cost * (_travel(s.tx) + _travel(s.rx))


@inlined
def _net_score(score: Lanes, points: Lanes, start: complex, travel_cost: float) -> Lanes:
    """The score at each of `points`, less the cost of travel from `start`."""
    return score - sqrt(abs2(points - start)) * travel_cost if travel_cost else score


@kernel
def _jump_antenna(s: Search, m: int) -> None:
    """Put antenna m on the best free grid point, if that beats where it stands."""
    region, tx, channel = s.problem.tx, s.tx.positions, s.link.field.channel
    users = len(s.channels)
    trial_moves.exclude_antenna(channel, s.link.loads, m, s.trial)
    for k in range(users):
        store(s.trial.vector, (k, 0), channel[k, m])
    here = trial_moves.antenna_score(s.problem.weights, s.trial)
    best = largest(_net_score(here, splat(tx[m]), s.tx.start[m], s.travel_cost))
    chosen = -1
    for first in range(s.grids.tx_ranges[m, 0], s.grids.tx_ranges[m, 1], WIDTH):
        points = load(s.grids.tx_points, first)
        for k in range(users):
            store(s.trial.vector, (k, 0), load(s.channels, (k, first)))
        score = trial_moves.antenna_score(s.problem.weights, s.trial)
        score = _net_score(score, points, s.tx.start[m], s.travel_cost)
        if not lanes.bits(score > best):
            continue
        for j in range(region.size if region.spacing > 0.0 else 0):  # rule out crowded points
            radius = max(region.spacing - SPACING_SLACK / 2, 0.0) if j != m else 0.0
            score = where(abs2(points - tx[j]) < scalar_abs2(radius), -np.inf, score)
        if largest(score) > best:
            best = largest(score)
            chosen = first + lanes.first_lane(lanes.bits(score == best))
    if chosen >= 0:
        tx[m] = s.grids.tx_points[chosen]
        for k in range(users):
            channel[k, m] = s.channels[k, chosen]
        fill_gram(channel, s.link.loads.gram)


@kernel
def _jump_user(s: Search, k: int) -> None:
    """Put user k's antenna on the best grid point, if that beats where it stands."""
    problem, field, loads = s.problem, s.link.field, s.link.loads
    tx, rx, grid = s.tx.positions, s.rx.positions, s.grids.rx_points
    trial_moves.exclude_user(s.paths, tx, problem.tx.size, field.channel, loads, k, s.trial)
    user_load = loads.loads[k]
    best = -np.inf
    places = 0 if problem.rx.low[k] == problem.rx.high[k] else len(grid)  # a fixed user has none
    for first in range(-WIDTH, places, WIDTH):  # the first round scores where it stands
        points = load(grid, first) if first >= 0 else splat(rx[k])
        score = trial_moves.user_score(problem, s.paths, k, user_load, points, s.trial)
        score = _net_score(score, points, s.rx.start[k], s.travel_cost)
        if largest(score) > best:
            best = largest(score)
            if first >= 0:
                rx[k] = grid[first + lanes.first_lane(lanes.bits(score == best))]
    place_user(s.paths, problem.amplitude, k, rx[k], field)
    for m in range(0, problem.tx.size, WIDTH):
        h = channel_at(s.paths, field, k, load(tx, m))
        store(field.channel, (k, m), where(lanes.numbered(m) < problem.tx.size, h, 0.0))
    fill_gram(field.channel, loads.gram)


@kernel
def _sweep(s: Search) -> None:
    """Let each antenna jump, and then each user, at the loads in `s.link`."""
    fill_gram(s.link.field.channel, s.link.loads.gram)
    if s.problem.tx.movable:
        for k in range(len(s.channels)):
            for first in range(0, s.channels.shape[1], WIDTH):
                points = load(s.grids.tx_points, first)
                store(s.channels, (k, first), channel_at(s.paths, s.link.field, k, points))
        for m in range(s.problem.tx.size):
            _jump_antenna(s, m)
    if s.problem.rx.movable:
        for k in range(s.problem.rx.size):
            _jump_user(s, k)


@kernel
def _take_step(
    region: Region, side: SideState, step_size: float, travel_cost: float, work: MotionWorkspace
) -> None:
    """Step from the accepted positions along their slopes, with momentum, and stay feasible.

    The cost of travel shortens each antenna's offset from its start (a proximal step).
    """
    if not region.movable or region.pitch != 0.0:  # on ports, antennas only jump
        return
    step_size *= region.size
    for m in range(0, region.size, WIDTH):
        base, start = load(side.accepted, m), load(side.start, m)
        offset = base + load(side.slopes, m) * step_size + load(side.steps, m) * _MOMENTUM - start
        offset *= maximum(1.0 - step_size * travel_cost / maximum(sqrt(abs2(offset)), _TINY), 0.0)
        store(side.steps, m, start + offset - base)
        store(side.positions, m, base)
    move(region, side.positions, side.steps, np.inf, work, None)


@inlined
def _accept(side: SideState, slopes: np.ndarray) -> None:
    """Make the present positions, and their `slopes`, the base of the next step."""
    copy(side.positions, side.accepted)
    copy(slopes, side.slopes)


@inlined
def _revert(side: SideState) -> None:
    """Return to the accepted positions, and drop the momentum."""
    copy(side.accepted, side.positions)
    for m in range(0, len(side.steps), WIDTH):
        store(side.steps, m, 0j)


@kernel
def _polish(s: Search, max_steps: int, tolerance: float) -> tuple[float, bool]:
    """Projected ascent with momentum; return the objective, and whether it stopped rising."""
    best, step_size, stalls = -np.inf, 0.0, 0
    for step in range(max_steps + 1):
        value = _evaluate(s)
        stalls = 0 if value - best > tolerance * abs(value) else stalls + 1
        if value > best:
            best, step_size = value, step_size * _GROW
            _accept(s.tx, s.link.tx_slope)
            _accept(s.rx, s.link.rx_slope)
        else:
            step_size *= _SHRINK
        if step == 0:
            step_size = 1.0 / (TWO_PI**2 * sensitivity(s.problem.weights, s.link.loads))
        if step in (0, max_steps) or value < best or stalls == _STALLS:
            _revert(s.tx)
            _revert(s.rx)
        if step == max_steps or stalls == _STALLS:
            break
        _take_step(s.problem.tx, s.tx, step_size, s.travel_cost, s.motion)
        _take_step(s.problem.rx, s.rx, step_size, s.travel_cost, s.motion)
    return best, stalls == _STALLS


@entry_kernel
def descend(
    s: Search, first_loads: np.ndarray, sweeps: int, polish_steps: int, tolerance: float
) -> tuple[float, bool]:
    """Sweep and polish in place; return the objective, and whether the polish converged.

    The first sweep uses `first_loads`, which can give a switched-off user another chance.
    `tolerance` is the relative gain under which a polishing step counts as a stall.
    """
    for sweep in range(sweeps):
        _evaluate(s)
        if sweep == 0:
            copy(first_loads, s.link.loads.loads)
        _sweep(s)
    return _polish(s, polish_steps, tolerance)
