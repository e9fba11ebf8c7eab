"""Estimates of the built-in objectives if one antenna alone moves, at many places at once.

They hold the loads T of the (dual) uplink; `ma_gym/_links/dual_uplink.py` defines that, A and E.
Without the antenna the errors are E₀. Adding its row or column of H changes them by rank one, so a
place takes no inversion. Every array has a leading axis of N layouts, and H is scaled so that
P = σ² = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ma_gym import Scenario
from ma_gym._links import dual_uplink
from ma_gym._links.links import Optimum
from ma_gym._problem.rates import adjoint, column_powers
from ma_gym._problem.scenario import controls_power

# The uplink's least rate is set by the one user who needs the most power, and its prices ignore the
# others. A norm of this order stands in for that maximum, so that a move does not sacrifice them.
_SHARPNESS = 8
_ROUNDING = 1e-15  # the least that a difference from 1 is taken to be
_TINY = 1e-300  # keeps a logarithm finite


class HeldLoads(NamedTuple):
    """What a sweep holds while the antennas move."""

    factors: np.ndarray  # T [N,K,R,R]
    prices: np.ndarray  # [N,K], as in `Optimum`
    equal_rates: bool  # whether the powers make the users' rates equal
    sharpness: int = 1  # the order of the norm of the powers that they need for it


def optimal_loads(matrices: np.ndarray, scenario: Scenario) -> HeldLoads:
    """The loads that are best for H [N,M,K·R], which is in its physical unit here."""
    optimum = Optimum(matrices, scenario)
    if scenario.link == "downlink" or scenario.objective != "min_rate":
        return HeldLoads(optimum.factors, optimum.prices, controls_power(scenario))
    amplitude = math.sqrt(scenario.max_power / scenario.noise_power)
    reception = dual_uplink.receive(matrices * amplitude, optimum.factors)
    terms = optimum.factors[..., 0, 0] ** (2 * _SHARPNESS)
    saves_power = np.zeros(len(matrices), bool)
    prices = dual_uplink.equal_rate_prices(reception, terms, False, saves_power)
    return HeldLoads(optimum.factors, prices, True, _SHARPNESS)


def row_values(channels: np.ndarray, held: HeldLoads, row: int, trials: np.ndarray) -> np.ndarray:
    """The estimates [N,P] if a `row` of H [N,M,K·R] became each column of `trials` [N,K·R,P].

    For its row a of A, let u = E₀aᴴ and s = 1 + a·u. Then E = E₀ − uuᴴ/s.
    """
    others = channels.copy()
    others[:, row] = 0
    without = dual_uplink.receive(others, held.factors)
    weighted_errors = dual_uplink.times_blocks(without.errors, adjoint(held.factors))
    loaded_errors = dual_uplink.times_blocks(adjoint(weighted_errors), adjoint(held.factors))
    conjugates = trials.conj()
    s = 1 + np.sum(trials * (loaded_errors @ conjugates), axis=1).real
    changes = _block_powers(without, weighted_errors, conjugates) / np.maximum(s, 1)[:, None]
    return _values(without, np.maximum(1 - changes, _ROUNDING), held)


def column_values(
    channels: np.ndarray, held: HeldLoads, column: int, trials: np.ndarray
) -> np.ndarray:
    """The estimates [N,P] if a `column` of H [N,M,K·R] became each column of `trials` [N,M,P].

    Each antenna keeps its share of the load, but sends a stream of its own. For its column a of A,
    let u = E₀Aᴴa and s = 1 + aᴴa − aᴴAu. Then the other users have the errors E₀ + uuᴴ/s, and the
    determinant of its own user's is divided by s.
    """
    each = held.factors.shape[-1]
    amplitudes = np.linalg.norm(held.factors, axis=-1)  # [N,K,R]
    others = channels.copy()
    others[..., column] = 0
    without = dual_uplink.receive(others, amplitudes[..., None] * np.eye(each))
    sent = trials * amplitudes[:, column // each, column % each, None, None]
    overlaps = adjoint(without.sent) @ sent
    explained = np.sum(overlaps.conj() * (without.errors @ overlaps), axis=1).real
    s = 1 + np.maximum(column_powers(sent) - explained, 0)
    ratios = 1 + _block_powers(without, without.errors, overlaps) / s[:, None]
    ratios[:, column // each] = 1 / s
    return _values(without, ratios, held)


def _block_powers(
    without: dual_uplink.Reception, matrices: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """u_kᴴE₀_k⁻¹u_k [N,K,P], where u is `matrices` [N,K·R,K·R] times `vectors` [N,K·R,P]."""
    count, users, each, _ = without.roots.shape
    whitening = without.roots @ matrices.reshape(count, users, each, -1)
    whitened = whitening.reshape(matrices.shape) @ vectors
    return column_powers(whitened.reshape(count, users, each, -1))


def _values(without: dual_uplink.Reception, ratios: np.ndarray, held: HeldLoads) -> np.ndarray:
    """The estimates [N,P], up to a constant, from the `ratios` det E_k / det E₀_k [N,K,P]."""
    prices = held.prices[:, None]
    if not held.equal_rates:
        return -(prices @ np.log2(ratios))[:, 0]
    errors = without.own_errors[..., None] * ratios
    needs = errors / np.maximum(1 - errors, _ROUNDING)  # 1/SINR
    is_served = held.factors[..., 0] > 0
    total_needs = (prices @ (needs * is_served) ** held.sharpness)[:, 0]
    return -prices.sum(axis=2) / held.sharpness * np.log(np.maximum(total_needs, _TINY))
