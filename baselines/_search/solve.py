"""Our best optimizer: a global search, one antenna at a time, with restarts."""

from typing import Any

import numpy as np

from baselines._common import is_default_problem, make_solution
from baselines._search.compiled import compiled_search
from baselines._search.general import general_search
from baselines._search.problem import SearchProblem
from baselines._tuning import RESTARTS
from ma_gym import Scenario, Solution, score, wmmse
from ma_gym._checks import check_integer, check_number
from ma_gym._kernels.packing import check_channel, check_scenario
from ma_gym._problem.channel import AnyChannel, has_paths
from ma_gym._problem.scenario import has_default_link
from ma_gym._scoring.layouts import starting_layout


def solve_search(
    channel: AnyChannel,
    scenario: Scenario,
    *,
    restarts: int = RESTARTS,
    travel_cost: float = 0.0,
    tx_positions: Any = None,
    rx_positions: Any = None,
    seed: int = 0,
) -> Solution:
    """Maximise the scenario's objective by a global search.

    Args:
        channel: a `Channel`, or any object with `matrix`.
        scenario: the constraints, the powers and which antennas move.
        restarts: how often to disturb the best layout and descend again.
        travel_cost: value lost for each wavelength that an antenna ends from its start.
        tx_positions: [M,2] to start from, in place of the scenario's initial layout.
        rx_positions: [K·R,2] to start from.
        seed: for the disturbances, and for `initial_layout="random"`.

    The solution's `history` is `Score.value`, less the cost of travel: at the start, and the best
    after each descent or each round of refining. It has `converged` if that had stopped rising.
    """
    check_channel(channel, check_scenario(scenario))
    check_integer("restarts", restarts, 0, 10**7)
    travel_cost = check_number("travel_cost", travel_cost, 0)
    start = np.concatenate(starting_layout(scenario, tx_positions, rx_positions, seed))
    problem = SearchProblem(channel, scenario, start, travel_cost)
    is_compiled = has_paths(channel) and has_default_link(scenario)
    search = compiled_search if is_compiled else general_search
    layout, history, converged = search(problem, restarts, np.random.default_rng(seed))
    tx, rx = np.split(layout, [scenario.num_antennas])
    if is_compiled and is_default_problem(scenario):
        beamformer = wmmse(channel.matrix(tx, rx), scenario)
    else:
        beamformer = score(channel, scenario, tx, rx, slopes=False).beamformer
    return make_solution(channel, scenario, (tx, rx, beamformer), history, converged)
