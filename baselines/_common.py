"""How every solver begins and ends."""

from typing import Any

import numpy as np

from ma_gym import Channel, Scenario, Solution
from ma_gym._beamforming import user_rates
from ma_gym._checks import check_integer
from ma_gym._kernels.arrays import check_channel, to_coordinates
from ma_gym._start import start_points


def check_problem(channel: Channel, scenario: Scenario) -> None:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"scenario must be an ma_gym.Scenario, not {type(scenario).__name__}")
    check_channel(channel, scenario)


def starting_layout(
    scenario: Scenario, tx_positions: Any, rx_positions: Any, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Positions [M,2] and [K,2]: those given, or else the scenario's initial layout."""
    key = np.random.SeedSequence(check_integer("seed", seed, 0)).generate_state(1, np.uint64)
    tx, rx = start_points(scenario, key, tx_positions, rx_positions)
    return to_coordinates(tx[0, : scenario.num_antennas]), to_coordinates(
        rx[0, : scenario.num_users]
    )


def make_solution(
    channel: Channel,
    scenario: Scenario,
    layout: tuple[np.ndarray, np.ndarray],
    beamformer: np.ndarray,
    history: Any,
    converged: bool,
) -> Solution:
    rates = user_rates(channel.matrix(*layout), beamformer, scenario)
    return Solution(
        tx_positions=layout[0],
        rx_positions=layout[1],
        beamformer=beamformer,
        weighted_sum_rate=float(rates @ scenario.user_weights),
        user_rates=rates,
        history=np.array(history),
        converged=converged,
        channel=channel,
        scenario=scenario,
    )
