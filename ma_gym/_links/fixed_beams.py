"""The weighted sum rate's derivative by the channel, where W is given and held."""

import math

import numpy as np

from ma_gym._links.directions import unit_columns
from ma_gym._links.dual_uplink import inverse_root
from ma_gym._problem.rates import adjoint, column_powers, split_streams
from ma_gym._problem.scenario import Scenario


def fixed_beam_gradient(matrices: np.ndarray, beams: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The derivative by conj(H) [N,M,K·R] in bit/s/Hz, for H and W in their physical units."""
    deviation = math.sqrt(scenario.noise_power)
    if scenario.link == "downlink":
        amplitudes = adjoint(matrices) @ beams / deviation
        return beams @ adjoint(_by_amplitudes(amplitudes, scenario)) / deviation
    scales = np.sqrt(column_powers(beams))[:, None] / deviation
    combiners = unit_columns(beams)
    amplitudes = adjoint(combiners) @ matrices * scales
    return combiners @ _by_amplitudes(amplitudes, scenario) * scales


def _by_amplitudes(amplitudes: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The derivative by conj(amplitudes) [N,K·R,K·R], those of each stream at each receiver.

    With A a user's rows, its rate is log det(I + AAᴴ), less the same without its own streams.
    """

    def by_rows(rows: np.ndarray) -> np.ndarray:
        root = inverse_root(np.eye(scenario.antennas_per_user) + rows @ adjoint(rows))
        return adjoint(root) @ (root @ rows)

    _, others = split_streams(amplitudes, scenario.num_users)
    by_user = by_rows(amplitudes.reshape(others.shape)) - by_rows(others)
    weights = np.array(scenario.user_weights)[:, None, None] / math.log(2)
    return (by_user * weights).reshape(amplitudes.shape)
