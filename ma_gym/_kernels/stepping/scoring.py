"""Scoring a batch of layouts, eight at a time, with the very kernels that a step uses."""

import math
from typing import NamedTuple

import numpy as np

from ma_gym._kernels.beams import best_loads
from ma_gym._kernels.beams.beamformers import fill_other_beams, fill_wmmse, needs_wmmse
from ma_gym._kernels.beams.link import Link, fill_slopes, link_of, new_link
from ma_gym._kernels.beams.rates import fill_rates
from ma_gym._kernels.elementary import LN2, scalar_abs2
from ma_gym._kernels.jit import entry_kernel, inlined, kernel
from ma_gym._kernels.lanes import WIDTH
from ma_gym._kernels.matrices import inner, squared_norm
from ma_gym._kernels.movement.feasibility import is_feasible
from ma_gym._kernels.packing import Paths, Problem, Region, zeros
from ma_gym._kernels.propagation.field import fill_field
from ma_gym._kernels.stepping.step import paths_of
from ma_gym._problem.rates import POWER_TOLERANCE


class Layouts(NamedTuple):
    """What is to be scored. Each array has a leading axis of N, or of 1 to serve all N layouts."""

    tx: np.ndarray  # [N,M]: x + jy in wavelengths
    rx: np.ndarray  # [N,K]
    beamformers: np.ndarray  # [N,M,K] in √watts; with N = 0, the scenario's own are used
    with_slopes: bool


class Scores(NamedTuple):
    """The fields of `ma_gym.Score`, with a leading axis of N, and slopes as complex numbers."""

    value: np.ndarray
    weighted_sum_rate: np.ndarray
    user_rates: np.ndarray
    beamformer: np.ndarray
    channel_matrix: np.ndarray
    feasible: np.ndarray
    tx_slope: np.ndarray
    rx_slope: np.ndarray


class ScoringWorkspace(NamedTuple):
    """A packed problem, and the arrays in which one thread scores its layouts."""

    problem: Problem
    paths: Paths  # of one channel or of N
    tx_limits: Region  # where each side is feasible
    rx_limits: Region
    root_power: float  # √P, the norm of a beamformer at full power
    link: Link  # with a field for each lane
    wmmse: best_loads.WmmseWorkspace
    tx: np.ndarray  # the layout in hand, padded
    rx: np.ndarray
    near: np.ndarray  # for `is_feasible` to overwrite


def new_scoring_workspace(
    problem: Problem, paths: Paths, limits: tuple[Region, Region], power: float
) -> ScoringWorkspace:
    """`limits` are the feasible regions of the antennas and the users; `power` is P in watts."""
    antennas, users = problem.tx.size, problem.rx.size
    link = new_link(problem, paths, WIDTH)
    wmmse = best_loads.new_wmmse_workspace(users)
    arrays = zeros(antennas), zeros(users), zeros(antennas, dtype=np.int64)
    return ScoringWorkspace(problem, paths, *limits, math.sqrt(power), link, wmmse, *arrays)


def new_scores(count: int, antennas: int, users: int, columns: int) -> Scores:
    """Uninitialised scores for `count` layouts. The users have `columns` antennas in all."""
    return Scores(
        value=np.empty(count),
        weighted_sum_rate=np.empty(count),
        user_rates=np.empty((count, users)),
        beamformer=np.empty((count, antennas, columns), complex),
        channel_matrix=np.empty((count, antennas, columns), complex),
        feasible=np.empty(count, bool),
        tx_slope=np.empty((count, antennas), complex),
        rx_slope=np.empty((count, columns), complex),
    )


@kernel
def _use_given_beams(
    weights: np.ndarray, beamformer: np.ndarray, root_power: float, link: Link
) -> None:
    """Set the beams to a given W [M,K] in √watts, and the slopes to those with W held fixed.

    With a_kj = h_kᴴw_j, user k's rate is log T − log I, where T = 1 + Σ_j |a_kj|² and I leaves out
    j = k. Its derivative by conj(h_k) is Σ_j w_j·conj(a_kj)·(1/T − [j ≠ k]/I).
    """
    antennas, users = beamformer.shape
    for m in range(antennas):
        for k in range(users):
            link.beams[k, m] = beamformer[m, k] / root_power
    mixing, scales = link.loads.inverse, link.loads.scratch  # free, since WMMSE does not run
    for k in range(users):
        scales[k] = 1.0
        interference = 1.0
        for j in range(users):
            mixing[k, j] = inner(link.field.channel, k, link.beams, j)
            interference += scalar_abs2(mixing[k, j]) if j != k else 0.0
        sinr = scalar_abs2(mixing[k, k]) / interference
        factor = weights[k] / (interference * (1.0 + sinr))
        for j in range(users):
            mixing[k, j] *= factor if j == k else -factor * sinr
    fill_slopes(mixing, scales, link)


@inlined
def _write_scores(work: ScoringWorkspace, link: Link, i: int, scores: Scores) -> None:
    """Copy the matrices, rates and slopes in `link` to row i, in the units of `ma_gym.Score`."""
    to_physical = 1.0 / work.problem.amplitude
    for m in range(work.problem.tx.size):
        scores.tx_slope[i, m] = link.tx_slope[m] * (1 / LN2)
        for k in range(work.problem.rx.size):
            scores.channel_matrix[i, m, k] = link.field.channel[k, m] * to_physical
            scores.beamformer[i, m, k] = link.beams[k, m] * work.root_power
    for k in range(work.problem.rx.size):
        scores.rx_slope[i, k] = link.rx_slope[k] * (1 / LN2)
        scores.user_rates[i, k] = link.rates[k]


@inlined
def _place_layout(work: ScoringWorkspace, layouts: Layouts, i: int, link: Link) -> bool:
    """Compute layout i's channel into `link.field`; return whether the layout is feasible."""
    problem, tx, rx = work.problem, work.tx, work.rx
    paths = paths_of(work.paths, min(i, len(work.paths.gains) - 1))
    for m in range(problem.tx.size):
        tx[m] = layouts.tx[min(i, len(layouts.tx) - 1), m]
    for k in range(problem.rx.size):
        rx[k] = layouts.rx[min(i, len(layouts.rx) - 1), k]
    fill_field(problem, paths, tx, rx, link.field)
    tx_feasible = is_feasible(work.tx_limits, tx, work.near)
    return tx_feasible and is_feasible(work.rx_limits, rx, work.near)


@entry_kernel
def score_layouts(
    work: ScoringWorkspace, layouts: Layouts, scores: Scores, start: int, stop: int
) -> None:
    """Fill in the scores of the layouts `start` ≤ i < `stop`.

    Their `value` is the weighted sum rate. Python applies a user's own functions afterwards.
    """
    problem, weights = work.problem, work.problem.weights
    given = len(layouts.beamformers)
    with_wmmse = given == 0 and needs_wmmse(problem, layouts.with_slopes)
    for first in range(start, stop, WIDTH):
        count = min(WIDTH, stop - first)
        for lane in range(count):
            i, link = first + lane, link_of(work.link, lane)
            scores.feasible[i] = _place_layout(work, layouts, i, link)
            if with_wmmse:
                best_loads.set_channel(link.field.channel, lane, work.wmmse)
        if with_wmmse:
            best_loads.optimise_loads(weights, work.wmmse, count, work.link.loads, None, 0)
        for lane in range(count):
            i, link = first + lane, link_of(work.link, lane)
            if with_wmmse:
                fill_wmmse(weights, work.wmmse, lane, layouts.with_slopes, link)
            if given > 0:
                beamformer = layouts.beamformers[min(i, given - 1)]
                _use_given_beams(weights, beamformer, work.root_power, link)
                scores.feasible[i] &= squared_norm(link.beams) <= 1.0 + POWER_TOLERANCE
            else:
                fill_other_beams(problem, link)
            rate = fill_rates(link.field.channel, link.beams, weights, link.rates)
            scores.value[i] = scores.weighted_sum_rate[i] = rate
            _write_scores(work, link, i, scores)
