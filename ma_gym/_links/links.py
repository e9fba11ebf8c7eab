"""The built-in beams of every link and objective, for channel matrices H [N,M,K·R].

The *aim* is the scenario's objective if that is built in, and otherwise the weighted sum rate.
"""

import functools
import math

import numpy as np

from ma_gym._links import dual_uplink
from ma_gym._links.directions import linear_directions, mmse_directions
from ma_gym._links.downlink import column_beams
from ma_gym._links.equal_rates import equal_rate_beams
from ma_gym._links.streams import stream_beams
from ma_gym._problem.objective import served_users
from ma_gym._problem.scenario import Scenario, controls_power


class Optimum:
    """What "wmmse" finds for the aim, whatever the scenario's `beamforming` is.

    Attributes:
        beams: W [N,M,K·R] in √watts.
        factors: those of the loads [N,K,R,R], in units of √P; see `dual_uplink.py`.
    """

    def __init__(self, matrices: np.ndarray, scenario: Scenario) -> None:
        self._scenario = scenario
        self._amplitude = math.sqrt(scenario.max_power / scenario.noise_power)
        self._channels = channels = matrices * self._amplitude
        if scenario.antennas_per_user > 1:
            beams, self.factors = stream_beams(channels, np.array(scenario.user_weights))
        else:
            if controls_power(scenario):
                beams, loads, self._saves_power = equal_rate_beams(channels, scenario, "wmmse")
            elif scenario.link == "uplink":
                loads = np.ones((len(channels), scenario.num_users))
                beams = mmse_directions(channels, loads)
            else:
                beams, loads = column_beams(channels, scenario, "wmmse")
            self.factors = np.sqrt(loads)[..., None, None]
        self.beams = beams * math.sqrt(scenario.max_power)

    @functools.cached_property
    def _reception(self) -> dual_uplink.Reception:
        return dual_uplink.receive(self._channels, self.factors)

    @functools.cached_property
    def prices(self) -> np.ndarray:
        """The aim's derivatives [N,K] by the users' rates; if it `controls_power`, by log SINRs."""
        scenario = self._scenario
        if not controls_power(scenario):
            return np.tile(scenario.user_weights, (len(self.beams), 1))
        powers = self.factors[..., 0, 0] ** 2
        is_uplink = scenario.link == "uplink"
        return dual_uplink.equal_rate_prices(self._reception, powers, is_uplink, self._saves_power)

    def gradient(self) -> np.ndarray:
        """The aim's derivative by conj(H) [N,M,K·R], in the aim's unit."""
        equal_rates = controls_power(self._scenario)
        scaled = dual_uplink.gradient(self._reception, self.factors, self.prices, equal_rates)
        return scaled * self._amplitude

    def sensitivities(self) -> np.ndarray:
        """The `sensitivities` [N] at these beams."""
        return sensitivities(self._reception.rates, self._scenario)

    def held_load_values(self, i: int, trials: np.ndarray) -> np.ndarray:
        """An estimate of the aim [n], up to a constant, if row i's H became `trials` [n,M,K·R]."""
        reception = dual_uplink.receive(trials * self._amplitude, self.factors[i, None])
        equal_rates = controls_power(self._scenario)
        return dual_uplink.held_load_values(reception, self.prices[i], equal_rates)


def built_in_beams(
    matrices: np.ndarray, scenario: Scenario, optimum: Optimum | None = None
) -> np.ndarray:
    """W [N,M,K·R] in √watts by the scenario's `beamforming`; by "wmmse" where the agent gives it.

    Pass the `optimum` of these matrices, if it is at hand.
    """
    if scenario.beamforming in ("wmmse", "agent"):
        return (optimum or Optimum(matrices, scenario)).beams
    channels = matrices * math.sqrt(scenario.max_power / scenario.noise_power)
    if controls_power(scenario):
        beams, _, _ = equal_rate_beams(channels, scenario, scenario.beamforming)
    elif scenario.link == "uplink":
        beams = linear_directions(scenario.beamforming, channels)
    else:
        beams, _ = column_beams(channels, scenario, scenario.beamforming)
    return beams * math.sqrt(scenario.max_power)


def sensitivities(user_rates: np.ndarray, scenario: Scenario) -> np.ndarray:
    """About what the aim gains [...] if every SINR grows by an e-fold.

    Slopes and look-ahead gains are observed in this unit, so that their size suits any SNR. It is
    found from the users' rates [...,K], with a user's streams taken as equally strong.
    """
    each = scenario.antennas_per_user
    gains = -np.expm1(-math.log(2) * user_rates / each) * each / math.log(2)
    if scenario.objective == "least_power":
        return np.full(gains.shape[:-1], dual_uplink.DB_PER_E_FOLD)
    if scenario.objective == "min_rate":
        return gains[..., served_users(scenario)].min(axis=-1)
    return gains @ scenario.user_weights
