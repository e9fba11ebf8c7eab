"""The paper's algorithm: block coordinate descent with WMMSE and MM."""

import dataclasses
import math
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from baselines._common import Point, make_solution
from baselines._oracle import kernels
from baselines._oracle.momentum import Momentum, Variables, nesterov_factor
from baselines._oracle.responses import new_responses
from baselines._oracle.wmmse_step import new_transceiver
from ma_gym import Channel, Scenario, Solution, repair, weighted_sum_rate, wmmse
from ma_gym._checks import check_choice, check_flag, check_integer, check_number
from ma_gym._kernels import packing
from ma_gym._scoring.layouts import starting_layout

DEFAULT_ITERATIONS = 200_000  # over twice what the default scenario usually needs
# An iteration's gain shrinks like 1/SINR however far the optimum is, so a fixed tolerance would
# stop early at high SNR. At the default 15 dB this one comes to about 6e-8.
_DEFAULT_RULE = kernels.StopRule(2e-5, per_sinr=True)
_SLICE_SECONDS = 0.05  # seconds of compiled work between two looks at Ctrl-C
_SLICE_GROWTH = 8  # of one slice over the last, at most, since a short one is timed badly

Outcome = tuple[Point, Any, bool]  # the last point, the history of the rate, and convergence


class Options(NamedTuple):
    """The options of `solve_bcd` that `OraclePolicy` takes too."""

    max_iterations: int
    tolerance: float | None
    inner_iterations: int
    backend: str
    accelerate: bool

    def check(self) -> None:
        """Refuse a bad value. The upper limits are far past any run that would finish soon."""
        check_integer("max_iterations", self.max_iterations, 0, 10**8)
        check_number("tolerance", 0 if self.tolerance is None else self.tolerance, 0)
        check_integer("inner_iterations", self.inner_iterations, 1, 10**6)
        check_choice("backend", self.backend, _BACKENDS)
        check_flag("accelerate", self.accelerate)

    def stop_rule(self) -> kernels.StopRule:
        if self.tolerance is None:
            return _DEFAULT_RULE
        return kernels.StopRule(float(self.tolerance), per_sinr=False)


class ConvergenceWarning(UserWarning):
    """`solve_bcd` reached its iteration limit before its stop rule was met."""


def solve_bcd(
    channel: Channel,
    scenario: Scenario,
    *,
    max_iterations: int = DEFAULT_ITERATIONS,
    tolerance: float | None = None,
    inner_iterations: int = 1,
    backend: str = "numba",
    accelerate: bool = False,
    tx_positions: Any = None,
    rx_positions: Any = None,
    seed: int = 0,
) -> Solution:
    """Maximise the weighted sum rate with the algorithm of Feng et al.

    It chooses its own beamformer, whatever the scenario's `beamforming` and `objective`. On ports,
    it solves the continuous problem and then takes the nearest free ports; `history` is that of
    the continuous problem.

    Args:
        channel: the paths to the scenario's users.
        scenario: the constraints, the powers and which antennas move.
        max_iterations: reaching it gives a `ConvergenceWarning`, unless `tolerance` is 0.
        tolerance: stop when an iteration gains less than this share of the rate. 0 never stops
            early. The default is 2e-5 / 2^(rate/Σα), which suits every SNR.
        inner_iterations: MM sweeps over the antennas, then over the users, in each iteration.
        backend: "numba", or "reference" for NumPy and CVXPY. Both give the same iterates.
        accelerate: start each iteration from a point extrapolated by Nesterov's rule. The
            iterates are then not the paper's, but the rate still never falls.
        tx_positions: [M,2] to start from, in place of the scenario's initial layout.
        rx_positions: [K,2] to start from.
        seed: for `initial_layout="random"`.
    """
    packing.check_paper_model(channel, scenario, "the oracle, unlike search,")
    options = Options(max_iterations, tolerance, inner_iterations, backend, accelerate)
    options.check()
    tx, rx = starting_layout(scenario, tx_positions, rx_positions, seed)
    start = tx, rx, regularised_zero_forcing(channel.matrix(tx, rx), scenario)
    (tx, rx, beamformer), history, converged = _BACKENDS[backend](channel, scenario, start, options)
    if options.stop_rule().tolerance and not converged:
        warnings.warn(
            f"the oracle stopped at max_iterations={max_iterations} without converging, so its "
            f"rate understates the algorithm; {way_to_converge(accelerate)}",
            ConvergenceWarning,
            stacklevel=2,
        )
    if scenario.ports and scenario.moves_tx:
        tx = repair(scenario, tx, rx)[0]
        for_sum_rate = dataclasses.replace(scenario, objective="weighted_sum_rate")
        beamformer = wmmse(channel.matrix(tx, rx), for_sum_rate)
    return make_solution(channel, scenario, (tx, rx, beamformer), history, converged)


def way_to_converge(accelerated: bool) -> str:
    """The advice to give when a run has reached `max_iterations`."""
    return "raise max_iterations" if accelerated else "set accelerate=True, or raise max_iterations"


def regularised_zero_forcing(h: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The first W [M,K]: H (HᴴH + Kσ²/P·I)⁻¹ with column k scaled to the power P·α_k/Σα."""
    left, singular, right = np.linalg.svd(h, full_matrices=False)
    regulariser = h.shape[1] * scenario.noise_power / scenario.max_power
    beams = left * (singular / (singular**2 + regulariser)) @ right * h.any(axis=0)
    norms = np.linalg.norm(beams, axis=0)
    weights = np.array(scenario.user_weights)
    return beams / np.where(norms, norms, 1) * np.sqrt(scenario.max_power * weights / weights.sum())


def _run_numpy(channel: Channel, scenario: Scenario, point: Point, options: Options) -> Outcome:
    """Iterate with `reference.py`. Momentum and stopping are as in `kernels.iterate`."""
    from baselines._oracle import reference

    def rate_at(t: np.ndarray, r: np.ndarray, w: np.ndarray) -> float:
        return weighted_sum_rate(channel.matrix(t, r), w, scenario)

    has_stalled = kernels.has_stalled.py_func  # type: ignore[attr-defined]
    factor = nesterov_factor.py_func  # type: ignore[attr-defined]
    previous = point
    history = [rate_at(*point)]
    streak = 0  # iterations since the momentum was last dropped
    for _ in range(options.max_iterations):
        trial = reference.extrapolate(scenario, point, previous, factor(streak))
        trial = reference.iterate(channel, scenario, trial, options.inner_iterations)
        before, after = history[-1], rate_at(*trial)
        stalled = has_stalled(options.stop_rule(), sum(scenario.user_weights), before, after)
        rejected = options.accelerate and after < before
        previous = point
        point = previous if rejected else trial
        history.append(before if rejected else after)
        if stalled and streak == 0:
            return point, history, True
        streak = streak + 1 if options.accelerate and not (rejected or stalled) else 0
    return point, history, False


def _run_numba(channel: Channel, scenario: Scenario, start: Point, options: Options) -> Outcome:
    """Iterate with `kernels.iterate`, in slices of time between which Ctrl-C is noticed."""
    antennas, users = scenario.num_antennas, scenario.num_users
    inner, limit = int(options.inner_iterations), int(options.max_iterations)
    amplitude = math.sqrt(scenario.max_power)  # the kernels' W has a power of 1
    tx, rx = (packing.pad(packing.to_points(side)) for side in start[:2])
    link = new_transceiver(packing.pad(start[2].T / amplitude))
    point = Variables(tx, rx, link.beams)
    kept = Variables(*(part.copy() for part in point))
    momentum = Momentum(bool(options.accelerate), kept, streak=np.zeros(1, np.int64))
    problem = packing.pack_problem(scenario)
    # Ports can widen the spacing, and this is the continuous problem.
    continuous = problem.tx._replace(spacing=min(problem.tx.spacing, scenario.min_distance))
    problem = problem._replace(tx=continuous)
    fixed = list(scenario.fixed_users)
    problem.rx.low[fixed] = problem.rx.high[fixed] = rx[fixed]  # so that no step moves them
    paths, field = packing.pack_paths(channel), new_responses(channel, antennas)
    history = np.empty(limit + 1)
    arguments = problem, paths, point, field, link, momentum, inner, options.stop_rule(), history

    blocks = limit * (1 + inner * (antennas + users))
    done, slice_size = 0, antennas + users  # in blocks
    while True:
        stop = min(done + slice_size, blocks)
        began = time.perf_counter()
        converged_at = kernels.iterate(*arguments, done, stop)
        if converged_at or stop == blocks:
            break
        growth = min(_SLICE_SECONDS / (time.perf_counter() - began), _SLICE_GROWTH)
        slice_size = max(int(slice_size * growth), 1)
        done = stop
    tx, rx = packing.to_coordinates(tx[:antennas]), packing.to_coordinates(rx[:users])
    beamformer = link.beams[:, :antennas].T * amplitude
    return (tx, rx, beamformer), history[: (converged_at or limit) + 1], converged_at > 0


_BACKENDS = {"numba": _run_numba, "reference": _run_numpy}
