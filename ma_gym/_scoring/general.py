"""Scoring layouts for any channel and link. `fused.py` is the quick way for the default ones."""

import numpy as np

from ma_gym._channels.propagation import ENTRIES_AT_ONCE, Propagation
from ma_gym._kernels.packing import to_points
from ma_gym._kernels.stepping.scoring import Scores
from ma_gym._links.fixed_beams import fixed_beam_gradient
from ma_gym._links.links import Optimum, built_in_beams
from ma_gym._problem.objective import objective_of_rates
from ma_gym._problem.rates import batch_rates, keeps_power_limit
from ma_gym._problem.scenario import Scenario
from ma_gym._scoring.layouts import are_feasible


def fill_general_scores(
    propagation: Propagation,
    scenario: Scenario,
    layouts: tuple[np.ndarray, np.ndarray],
    beamformers: np.ndarray | None,
    with_slopes: bool,
    scores: Scores,
) -> None:
    """Fill `scores` for N `layouts` [N,M,2] and [N,K·R,2], and any given `beamformers` [N,M,K·R].

    As with the kernel, a user's own beamformer and objective are left to the caller.
    """
    size = max(ENTRIES_AT_ONCE // (scenario.num_antennas * scenario.num_rx_antennas), 1)
    for start in range(0, len(scores.value), size):
        rows = slice(start, start + size)
        part = propagation.part(rows)
        tx, rx = (side[rows] for side in layouts)
        scores.channel_matrix[rows] = matrices = part.matrices(tx, rx)
        scores.feasible[rows] = are_feasible(scenario, tx, rx)
        optimum = Optimum(matrices, scenario) if with_slopes and beamformers is None else None
        if beamformers is not None:
            scores.feasible[rows] &= keeps_power_limit(beamformers[rows], scenario)
            fill_rates(scores, rows, beamformers[rows], scenario)
        elif not callable(scenario.beamforming):
            fill_rates(scores, rows, built_in_beams(matrices, scenario, optimum), scenario)
        if with_slopes:
            if optimum is None:
                gradient = fixed_beam_gradient(matrices, scores.beamformer[rows], scenario)
            else:
                gradient = optimum.gradient()
            slopes = part.slopes(tx, rx, gradient)
            scores.tx_slope[rows], scores.rx_slope[rows] = map(to_points, slopes)


def fill_rates(scores: Scores, rows: slice, beams: np.ndarray, scenario: Scenario) -> None:
    """Set W, the rates and the built-in objective in some rows of `scores`, which hold H."""
    scores.beamformer[rows] = beams
    scores.user_rates[rows] = rates = batch_rates(scores.channel_matrix[rows], beams, scenario)
    scores.weighted_sum_rate[rows] = rates @ scenario.user_weights
    scores.value[rows] = objective_of_rates(rates, beams, scenario)
