"""The beams under "min_rate" and "least_power", for users with one antenna, in both links.

The best directions in the downlink are the best combiners of an uplink with the same total power.
So both links first find an uplink's powers, and the downlink then finds its own for those beams.
"""

import math

import numpy as np

from ma_gym._links.directions import linear_directions, mmse_directions
from ma_gym._links.power_control import GainsAt, balanced_powers, target_powers
from ma_gym._problem.objective import POWER_CEILING_DBM, served_users
from ma_gym._problem.rates import adjoint, column_powers
from ma_gym._problem.scenario import Scenario


def equal_rate_beams(
    channels: np.ndarray, scenario: Scenario, beamforming: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The beams of a built-in beamformer, with the best powers for them.

    Where "least_power" cannot meet its target, they are those of "min_rate". A user of weight 0
    gets no power, but "zf" and "rzf" still steer away from it.

    Returns:
        W; under "wmmse", the users' powers [N,K] in the uplink or its dual; and whether W is the
        least power for the target [N].
    """
    served = served_users(scenario)
    directions = None
    if beamforming != "wmmse":
        directions = linear_directions(beamforming, channels)[..., served]
    beams = np.zeros_like(channels)
    loads = np.zeros((len(channels), scenario.num_users))
    found = _beams(channels[..., served], directions, scenario)
    beams[..., served], loads[:, served], saves_power = found
    return beams, loads, saves_power


def _beams(
    channels: np.ndarray, directions: np.ndarray | None, scenario: Scenario
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`equal_rate_beams` where all users are served. Without `directions`, it finds the best."""
    is_uplink = scenario.link == "uplink"
    if scenario.objective == "min_rate":
        return _beams_for(None, channels, directions, is_uplink)
    assert scenario.target_rate is not None  # `Scenario` refuses this objective without it
    target = math.expm1(scenario.target_rate * math.log(2))
    beams, loads, is_met = _beams_for(target, channels, directions, is_uplink)
    ceiling = 10 ** ((POWER_CEILING_DBM - scenario.max_power_dbm) / 10)
    missed = ~is_met | (loads.sum(axis=1) > ceiling)
    if missed.any():
        fixed = None if directions is None else directions[missed]
        beams[missed], loads[missed], _ = _beams_for(None, channels[missed], fixed, is_uplink)
    return beams, loads, ~missed


def _beams_for(
    target: float | None, channels: np.ndarray, directions: np.ndarray | None, is_uplink: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`_beams` for a `target` SINR, or else the highest. Where it is missed, W is of no use."""

    def powers_for(gains_at: GainsAt) -> tuple[np.ndarray, np.ndarray]:
        own_gains = column_powers(channels)
        if target is not None:
            return target_powers(gains_at, own_gains, target)
        return balanced_powers(gains_at, own_gains, is_uplink), np.zeros(len(channels), bool)

    def best_gains(rows: np.ndarray, powers: np.ndarray) -> np.ndarray:
        return _uplink_gains(channels[rows], mmse_directions(channels[rows], powers))

    loads = None
    if directions is None:
        loads, _ = powers_for(best_gains)
        directions = mmse_directions(channels, loads)
    gains = _uplink_gains(channels, directions)
    if not is_uplink:
        gains = gains.swapaxes(1, 2)
    powers, is_met = powers_for(lambda rows, _: gains[rows])
    return directions * np.sqrt(powers)[:, None], powers if loads is None else loads, is_met


def _uplink_gains(channels: np.ndarray, combiners: np.ndarray) -> np.ndarray:
    """|u_kᴴh_i|² at [n,k,i]."""
    return np.abs(adjoint(combiners) @ channels) ** 2
