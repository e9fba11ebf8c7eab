"""Comparing the end of an episode with the plan that a solver returned."""

import math
from typing import Any

import numpy as np

from ma_gym._checks import check_array
from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._policies.driving import assign_targets
from ma_gym._policies.plans import Plan
from ma_gym._policies.steering import ARRIVED
from ma_gym._problem.channel import AnyChannel
from ma_gym._problem.objective import weighted_sum_rate
from ma_gym._problem.scenario import Scenario, controls_power
from ma_gym._problem.solution import Solution
from ma_gym._scoring.score import score

_ARRIVAL_MARGIN = 2  # times what the driver takes for arrived
_VALUE_ATOL = 5e-5  # bit/s/Hz or dB: half of the 1e-4 within which a policy ends on its plan
_OBJECTIVE_RTOL = 1e-4  # the same for a user's objective, whose unit is unknown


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
        beamformer: the W [M,K·R] that the last step was scored with; None for the scenario's.
        distance_left: the farthest that an antenna still has to go along an axis, in wavelengths.
        largest_value: the greatest size that the objective had in the episode.

    Returns:
        "planned_wsr", the plan's value; and "steps_short" if antennas are still on their way, or
        else "beamformer_unused" if the plan's W was not applied. Nothing if the values agree.
    """
    planned = _true_value(env, plan)
    reached = _true_value(env, Plan(env.tx_positions, env.rx_positions, beamformer))
    tolerance = _VALUE_ATOL
    if callable(env.scenario.objective):
        tolerance = _OBJECTIVE_RTOL * max(largest_value, abs(planned))
    if abs(planned - reached) <= tolerance:
        return {}
    gap: dict[str, Any] = {"planned_wsr": planned}
    if distance_left >= _ARRIVAL_MARGIN * ARRIVED:
        gap["steps_short"] = math.ceil(distance_left / env.settings["max_step"])
    elif plan.beamformer is not None and beamformer is None:
        gap["beamformer_unused"] = True
    return gap


def solution_rates(
    env: MovableAntennaEnv, solution: Solution, known: AnyChannel
) -> dict[str, float]:
    """What a `Solution`'s own W would give, for the record of an episode that did not use it.

    Args:
        env: at the end of the episode.
        solution: as the solver returned it, with a feasible layout.
        known: the channel that the solver was given.

    Returns:
        "solution_wsr", its rate on the true channel in bit/s/Hz; and "solution_gap", the share by
        which it differs from the scenario's beams on the known one. Under "min_rate" and
        "least_power", that share is the objective's, and "solution_objective" is its value on the
        true channel. Nothing if W is no [M,K·R] array.
    """
    scenario = env.scenario
    layout = solution.tx_positions, solution.rx_positions
    try:
        true_layout = _true_places(env, *layout)
        shape = scenario.num_antennas, scenario.num_rx_antennas
        beamformer = check_array("W", solution.beamformer, shape, complex)
        usual = score(known, scenario, *layout, slopes=False)
        if controls_power(scenario):
            own = score(known, scenario, *layout, beamformer, slopes=False)
            true = score(env.channel, scenario, *true_layout, beamformer, slopes=False)
            fields = {"solution_wsr": true.weighted_sum_rate, "solution_objective": true.value}
            fields["solution_gap"] = _share_apart(own.value, usual.value, scenario)
        else:
            own_rate = weighted_sum_rate(usual.channel_matrix, beamformer, scenario)
            true_matrix = env.channel.matrix(*true_layout)
            fields = {"solution_wsr": weighted_sum_rate(true_matrix, beamformer, scenario)}
            fields["solution_gap"] = _share_apart(own_rate, usual.weighted_sum_rate, scenario)
    except (ValueError, TypeError, RuntimeError):  # a tensor may refuse to convert
        return {}
    return fields if all(map(math.isfinite, fields.values())) else {}


def _share_apart(first: float, second: float, scenario: Scenario) -> float:
    """The share of the larger by which two rates differ; under "least_power", two powers in dB."""
    if scenario.objective == "least_power":
        return 1 - 10 ** (-abs(first - second) / 10)
    return abs(first - second) / max(first, second, _VALUE_ATOL)


def _true_value(env: MovableAntennaEnv, plan: Plan) -> float:
    """The objective at the true channel and places. Without a W, the estimate gives the beams."""
    tx, rx, beamformer = plan
    if beamformer is None:
        beamformer = score(env.estimated_channel, env.scenario, tx, rx, slopes=False).beamformer
    layout = _true_places(env, tx, rx)
    return score(env.channel, env.scenario, *layout, beamformer, slopes=False).value


def _true_places(env: MovableAntennaEnv, tx: Any, rx: Any) -> tuple[np.ndarray, np.ndarray]:
    """Where antennas that are sent to the places [M,2] and [K·R,2] would really stand.

    Antennas may trade places within an array, so each place has the `position_error` of the antenna
    that stands there, or is heading there.
    """
    scenario = env.scenario
    places = np.concatenate([np.array(tx, float), np.array(rx, float)])
    if env.settings["position_error"]:
        commanded = np.concatenate([env.tx_positions, env.rx_positions])
        errors = np.concatenate(env._simulation.true_positions(0)) - commanded
        first_of_users = range(scenario.num_antennas, len(places), scenario.antennas_per_user)
        for array in np.split(np.arange(len(places)), first_of_users):
            antennas = array[assign_targets(places[array], commanded[array])]
            places[array] += errors[antennas]
    return places[: scenario.num_antennas], places[scenario.num_antennas :]
