"""The beams that maximise the weighted sum rate of users with R antennas and R streams each.

For one user that is water-filling. For several it is a fixed point of WMMSE, at which
W_k ∝ (I + Σ_i H_i Λ_i H_iᴴ)⁻¹ H_k·(a matrix [R,R]). The loads Λ_k = T_k T_kᴴ have a total trace of
1, and are the users' covariances in a dual uplink. Plain WMMSE moves them by about 1/SINR in an
iteration. Taking each link's MMSE receivers as the other's beams has the same fixed points, and is
quick at any SNR: it is the "dual link" method of Li, You, Chen, Liu and Liu, here with momentum.
"""

from typing import Any

import numpy as np

from ma_gym._links.dual_uplink import inverse_root, receive, times_blocks
from ma_gym._links.iteration import iterate
from ma_gym._problem.rates import adjoint, split_streams

_ITERATIONS = 500  # at most; 5 to 20 are usual, and 150 where twice M streams meet at 30 dB
_TOLERANCE = 1e-8  # an iteration that gains less than this share of the rate is the last
_MOMENTUM_DELAY = 3  # Nesterov's: after n gains in a row, the momentum is n/(n + 3)
_TINY = 1e-150  # keeps a channel with no signal from dividing by zero


def stream_beams(channels: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W, and the factors T [N,K,R,R] of the loads, for the users' `weights` [K].

    Of two local optima it takes the better: that from equal loads, and that from W ∝ H.
    """
    if len(weights) == 1:
        return _water_filled_beams(channels)
    count, _, streams = channels.shape
    each = streams // len(weights)
    roots = np.sqrt(weights / weights.max())[:, None, None]
    equal = np.tile(roots * np.eye(each), (count, 1, 1, 1))
    matched, _ = _uplink_factors(channels, _normalised(channels), roots)
    starts = np.concatenate([_normalised(equal), matched])
    beams, factors, rates = _ascend(np.concatenate([channels, channels]), starts, roots)
    # A tie, as rounding leaves it, goes to the first.
    best = np.arange(count) + count * (rates[count:] > rates[:count] * (1 + 100 * _TOLERANCE))
    return beams[best], factors[best]


def _water_filled_beams(channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`stream_beams` for one user: H's singular vectors, at the powers that reach the capacity."""
    left, strengths, right = np.linalg.svd(channels, full_matrices=False)
    floors = 1 / np.maximum(strengths**2, _TINY)  # in rising order
    floors -= floors[:, :1].copy()  # so that the power is not lost beside them at a low SNR
    levels = (1 + floors.cumsum(axis=1)) / np.arange(1, floors.shape[1] + 1)
    powers = np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)
    amplitudes = np.sqrt(powers)[:, None]
    unused = (0, 0), (0, 0), (0, channels.shape[2] - powers.shape[1])  # streams, where M < R
    return np.pad(left * amplitudes, unused), np.pad(adjoint(right) * amplitudes, unused)[:, None]


def _ascend(
    channels: np.ndarray, factors: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Iterate from T = `factors` [N,K,R,R]; return W, T and the weighted sum rate [N] in nats.

    `roots` [K,1,1] are those of the weights. A step that loses is dropped, with its momentum.
    """

    def step(rows: np.ndarray, *state: np.ndarray) -> Any:
        beams, factors, rates, last_change, gains_in_a_row = state
        momentum = gains_in_a_row / (gains_in_a_row + _MOMENTUM_DELAY)
        ahead = _normalised(factors + momentum[:, None, None, None] * last_change)
        new_beams = _downlink_beams(channels[rows], ahead, roots)
        new_factors, new_rates = _uplink_factors(channels[rows], new_beams, roots)
        gained = new_rates > rates
        has_stalled = new_rates <= rates * (1 + _TOLERANCE)
        change = new_factors - factors
        beams[gained] = new_beams[gained]
        factors[gained] = new_factors[gained]
        rates[gained] = new_rates[gained]
        counts = np.where(has_stalled, 0, gains_in_a_row + 1)
        return [beams, factors, rates, change, counts], has_stalled & (gains_in_a_row == 0)

    beams = np.zeros_like(channels)
    rates = np.full(len(channels), -1.0)
    state = [beams, factors, rates, np.zeros_like(factors), np.zeros(len(channels))]
    iterate(step, state, _ITERATIONS)
    return beams, factors, rates


def _downlink_beams(channels: np.ndarray, factors: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """W from the dual uplink's MMSE receivers U: W_k ∝ √α_k·U_k·E_k^(−1/2), for its errors E_k."""
    sent, errors, error_roots = receive(channels, factors)
    return _normalised(times_blocks(sent @ errors, roots * adjoint(error_roots)))


def _uplink_factors(
    channels: np.ndarray, beams: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """T [N,K,R,R] from the users' MMSE receivers in the same way, and W's rate [N] in nats."""
    own, others = split_streams(adjoint(channels) @ beams, len(roots))
    identity = np.eye(own.shape[-1])
    whitening = inverse_root(identity + others @ adjoint(others))
    whitened = whitening @ own
    error_root = inverse_root(identity + adjoint(whitened) @ whitened)
    factors = roots * (adjoint(whitening) @ whitened @ adjoint(error_root))
    user_rates = -2 * np.log(np.einsum("nkrr->nkr", error_root).real).sum(axis=2)
    return _normalised(factors), np.sum(user_rates * roots.ravel() ** 2, axis=1)


def _normalised(arrays: np.ndarray) -> np.ndarray:
    """Each array of a batch, scaled to a squared norm of 1. One of zeros stays so."""
    axes = tuple(range(1, arrays.ndim))
    norms = np.sqrt(np.sum(np.abs(arrays) ** 2, axis=axes, keepdims=True))
    return arrays.astype(complex) / np.maximum(norms, _TINY)
