"""The objectives: the value of a state under each, and how each is shown."""

from typing import Any, NamedTuple

import numpy as np

from ma_gym._checks import check_array
from ma_gym._problem.functions import Objective
from ma_gym._problem.rates import batch_rates, batch_sinr, column_powers
from ma_gym._problem.scenario import Scenario, controls_power

# A target that needs more power counts as missed. It is the most that `max_power_dbm` takes.
POWER_CEILING_DBM = 300.0
# The share of the target rate by which a W may fall short. One that a solver has designed for a
# layout loses about a tenth of that where float32 actions bring the antennas.
_TARGET_TOLERANCE = 1e-4


class ObjectiveLabel(NamedTuple):
    """How an objective is shown. If it is minimised, what is shown is the negative of its value."""

    name: str
    unit: str = ""
    minimize: bool = False


_BUILT_IN_LABELS = {
    "weighted_sum_rate": ObjectiveLabel("weighted sum rate", "bit/s/Hz"),
    "min_rate": ObjectiveLabel("least user rate", "bit/s/Hz"),
    "least_power": ObjectiveLabel("total power", "dBm", minimize=True),
}


def label_of(objective: Any) -> ObjectiveLabel | None:
    """The label of a built-in objective or an `Objective`; None for a bare function."""
    if isinstance(objective, Objective):
        return ObjectiveLabel(objective.name, objective.unit, objective.minimize)
    return _BUILT_IN_LABELS.get(objective) if isinstance(objective, str) else None


def is_sum_rate(scenario: Scenario) -> bool:
    """Whether the objective is the weighted sum rate. Any other is reported beside that."""
    return scenario.objective == "weighted_sum_rate"


def served_users(scenario: Scenario) -> np.ndarray:
    """Whether each user [K] counts in "min_rate" and "least_power": all but those of weight 0."""
    return np.array(scenario.user_weights) > 0


def objective_of_rates(
    user_rates: np.ndarray, beamformers: np.ndarray, scenario: Scenario
) -> np.ndarray:
    """The built-in objective's values [N]; under a user's own, the weighted sum rates."""
    if not controls_power(scenario):
        return user_rates @ scenario.user_weights
    least_rates = user_rates[:, served_users(scenario)].min(axis=1)
    if scenario.objective == "min_rate":
        return least_rates
    return _least_power_values(least_rates, beamformers, scenario)


def _least_power_values(
    least_rates: np.ndarray, beamformers: np.ndarray, scenario: Scenario
) -> np.ndarray:
    """The negative of the total power in dBm [N], where every user has the target rate.

    Elsewhere it is below −POWER_CEILING_DBM, by 1 and by the bit/s/Hz that the weakest user lacks.
    """
    assert scenario.target_rate is not None  # `Scenario` refuses this objective without it
    with np.errstate(divide="ignore", over="ignore"):
        power_dbm = 10 * np.log10(column_powers(beamformers).sum(axis=1)) + 30
    shortfall = np.maximum(scenario.target_rate - least_rates, 0)
    is_met = shortfall <= _TARGET_TOLERANCE * scenario.target_rate
    is_met &= power_dbm <= POWER_CEILING_DBM
    return np.where(is_met, -power_dbm, -POWER_CEILING_DBM - 1 - shortfall)


def meets_target(values: Any) -> Any:
    """Whether values of "least_power" are those of states that give every user the target rate."""
    return values >= -POWER_CEILING_DBM


def sinr(channel_matrix: Any, beamformer: Any, scenario: Scenario) -> np.ndarray:
    """Each user's γ_k [K], from H and W [M,K].

    In the downlink γ_k = |h_kᴴw_k|² / (Σ_{i≠k} |h_kᴴw_i|² + σ²). In the uplink, with the powers
    p_k = ‖w_k‖² and the combiners u_k = w_k/‖w_k‖, it is
    p_k|u_kᴴh_k|² / (Σ_{i≠k} p_i|u_kᴴh_i|² + σ²).
    """
    if scenario.antennas_per_user > 1:
        raise ValueError(
            f"a user with antennas_per_user={scenario.antennas_per_user} decodes several streams "
            "jointly, and has no single SINR; use the user_rates of ma_gym.score"
        )
    h = check_matrix("channel_matrix", channel_matrix, scenario)
    w = check_array("beamformer", beamformer, h.shape, complex)
    return batch_sinr(h[None], w[None], scenario)[0]


def weighted_sum_rate(channel_matrix: Any, beamformer: Any, scenario: Scenario) -> float:
    """Σ α_k·rate_k in bit/s/Hz, from H and W [M,K·R]. With one antenna, a rate is log₂(1 + γ_k)."""
    h = check_matrix("channel_matrix", channel_matrix, scenario)
    w = check_array("beamformer", beamformer, h.shape, complex)
    return float(batch_rates(h[None], w[None], scenario)[0] @ scenario.user_weights)


def check_matrix(name: str, value: Any, scenario: Scenario) -> np.ndarray:
    """Return `value` as a complex matrix [M,K·R], for the scenario's users and any M from 1."""
    matrix = check_array(name, value, dtype=complex)
    columns = scenario.num_rx_antennas
    if matrix.ndim != 2 or not len(matrix) or matrix.shape[1] != columns:
        users = f"num_users={scenario.num_users}"
        if scenario.antennas_per_user > 1:
            users += f" and antennas_per_user={scenario.antennas_per_user}"
        raise ValueError(
            f"{name} has shape {matrix.shape}; with {users} it must have shape "
            f"(antennas, {columns})"
        )
    return matrix
