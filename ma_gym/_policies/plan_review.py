"""Comparing the end of an episode with the plan that a solver returned."""

import math
from typing import Any

import numpy as np

from ma_gym._checks import check_array
from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._policies.plans import Plan
from ma_gym._problem.channel import Channel
from ma_gym._problem.objective import is_sum_rate, weighted_sum_rate
from ma_gym._problem.solution import Solution
from ma_gym._scoring.score import score

_ARRIVED = 2e-6  # wavelengths: twice what the driver takes for arrived
_RATE_ATOL = 5e-5  # bit/s/Hz: half of the 1e-4 within which a policy ends on its plan's rate
_OBJECTIVE_RTOL = 1e-4  # the same for a user's objective, whose unit is unknown
_OBJECTIVE_ATOL = 1e-12  # below it all is rounding, as is the rate of a user who is off


def gap_to_plan(
    env: MovableAntennaEnv,
    plan: Plan,
    beamformer: np.ndarray | None,
    distance_left: float,
    largest_value: float,
) -> dict[str, Any]:
    """The fields for the record of an episode that ends on another value than its plan's.

    Args:
        env: at the end of the episode.
        plan: as the solver returned it.
        beamformer: the W [M,K] that the last step was scored with; None for the scenario's.
        distance_left: the farthest that an antenna still has to go along an axis, in wavelengths.
        largest_value: the greatest size that the objective had in the episode.

    Returns:
        "planned_wsr", the plan's value; and "steps_short" if antennas are still on their way, or
        else "beamformer_unused" if the plan's W was not applied. Nothing if the values agree.
    """
    planned = _true_value(env, plan)
    reached = _true_value(env, Plan(env.tx_positions, env.rx_positions, beamformer))
    tolerance = _RATE_ATOL
    if not is_sum_rate(env.scenario):
        tolerance = _OBJECTIVE_RTOL * max(largest_value, abs(planned)) + _OBJECTIVE_ATOL
    if abs(planned - reached) < tolerance:
        return {}
    gap: dict[str, Any] = {"planned_wsr": planned}
    if distance_left >= _ARRIVED:
        gap["steps_short"] = math.ceil(distance_left / env.settings["max_step"])
    elif plan.beamformer is not None and beamformer is None:
        gap["beamformer_unused"] = True
    return gap


def solution_rates(env: MovableAntennaEnv, solution: Solution, known: Channel) -> dict[str, float]:
    """What a `Solution`'s own W would give, for the record of an episode that did not use it.

    Args:
        env: at the end of the episode.
        solution: as the solver returned it, with a feasible layout.
        known: the channel that the solver was given.

    Returns:
        "solution_wsr", its rate on the true channel in bit/s/Hz; and "solution_gap", the share by
        which it differs from the scenario's beams on the known one. Nothing if W is no [M,K] array.
    """
    scenario = env.scenario
    try:
        shape = scenario.num_antennas, scenario.num_rx_antennas
        beamformer = check_array("W", solution.beamformer, shape, complex)
        usual = score(known, scenario, solution.tx_positions, solution.rx_positions, slopes=False)
    except (ValueError, TypeError, RuntimeError):  # a tensor may refuse to convert
        return {}
    own_rate = weighted_sum_rate(usual.channel_matrix, beamformer, scenario)
    true_matrix = env.channel.matrix(solution.tx_positions, solution.rx_positions)
    larger = max(own_rate, usual.weighted_sum_rate, _RATE_ATOL)
    rates = {
        "solution_wsr": weighted_sum_rate(true_matrix, beamformer, scenario),
        "solution_gap": abs(own_rate - usual.weighted_sum_rate) / larger,
    }
    return rates if all(map(math.isfinite, rates.values())) else {}


def _true_value(env: MovableAntennaEnv, plan: Plan) -> float:
    """The objective on the true channel. Without a W, the beams come from the estimate."""
    tx, rx, beamformer = plan
    if beamformer is None:
        beamformer = score(env.estimated_channel, env.scenario, tx, rx, slopes=False).beamformer
    return score(env.channel, env.scenario, tx, rx, beamformer, slopes=False).value
