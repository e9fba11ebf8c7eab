"""What the oracle and the search have in common."""

from typing import Any

import numpy as np

from ma_gym import Scenario, Solution
from ma_gym._problem.rates import batch_rates

Point = tuple[np.ndarray, np.ndarray, np.ndarray]  # the paper's t [M,2], r [K,2] and W [M,K]


def is_default_problem(scenario: Scenario) -> bool:
    """Whether the objective is the weighted sum rate, under WMMSE or the agent's own beams."""
    return scenario.beamforming in ("wmmse", "agent") and scenario.objective == "weighted_sum_rate"


def make_solution(
    channel: Any, scenario: Scenario, point: Point, history: Any, converged: bool
) -> Solution:
    """The `Solution` at a point, with the rates that its own W gives."""
    tx, rx, beamformer = point
    matrix = np.array(channel.matrix(tx.copy(), rx.copy()), complex)
    rates = batch_rates(matrix[None], beamformer[None], scenario)[0]
    return Solution(
        tx_positions=tx,
        rx_positions=rx,
        beamformer=beamformer,
        weighted_sum_rate=float(rates @ scenario.user_weights),
        user_rates=rates,
        history=np.array(history),
        converged=converged,
        channel=channel,
        scenario=scenario,
    )
