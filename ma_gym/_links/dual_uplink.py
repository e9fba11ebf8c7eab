"""The uplink with MMSE receivers, through which every link's optimum is differentiated.

A downlink's best beams give the same rates as an uplink with the same total power, its dual. In
either uplink user k sends with the covariance T_k T_kᴴ, its load. The `factors` T are [N,K,R,R].
With A = [H_1 T_1, ..., H_K T_K], the receivers' errors are E = (I + AᴴA)⁻¹, and user k's rate is
−log det E_k, where E_k is its diagonal block. As the loads are optimal, a small change of H changes
the objective as if they were held. For a larger one, holding them is a cheap estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from ma_gym._links.directions import RIDGE
from ma_gym._problem.rates import adjoint

DB_PER_E_FOLD = 10 / math.log(10)
_LEAST_SIGNAL = 1e-100  # of a user with no power or no channel, so that nothing is divided by zero


class Reception(NamedTuple):
    """What the receivers make of a batch of uplinks."""

    sent: np.ndarray  # A [N,M,K·R]
    errors: np.ndarray  # E [N,K·R,K·R]
    roots: np.ndarray  # [N,K,R,R]: the `inverse_root` of each E_k

    @property
    def rates(self) -> np.ndarray:
        """The users' rates [N,K] in bit/s/Hz."""
        return 2 * np.log2(np.einsum("nkrr->nkr", self.roots).real).sum(axis=2)

    @property
    def own_errors(self) -> np.ndarray:
        """The diagonal of E [N,K·R]. With one antenna, it is 1/(1 + SINR)."""
        return np.einsum("nkk->nk", self.errors).real

    @property
    def signal_shares(self) -> np.ndarray:
        """1 − `own_errors`, found so that it keeps its digits at a low SNR."""
        shares = np.sum(self.sent.conj() * (self.sent @ self.errors), axis=1).real
        return np.maximum(shares, _LEAST_SIGNAL)


def receive(channels: np.ndarray, factors: np.ndarray) -> Reception:
    """The reception on `channels` [N,M,K·R]. A batch of one set of `factors` serves all."""
    _, users, each, _ = factors.shape
    sent = times_blocks(channels, factors)
    root = inverse_root(np.eye(users * each) + adjoint(sent) @ sent)
    errors = adjoint(root) @ root
    blocks = np.einsum("nkrks->nkrs", errors.reshape(-1, users, each, users, each))
    return Reception(sent, errors, inverse_root(blocks))


def equal_rate_prices(
    reception: Reception, powers: np.ndarray, limits_each: bool, saves_power: np.ndarray
) -> np.ndarray:
    """What the objective gains [N,K] if one user's SINR grows by an e-fold at the same powers.

    Let D hold the derivatives of the log SINRs by the log powers, and c those of the log of the
    power that is limited or minimised. Then y = D⁻ᵀc says how much of that power each is worth.

    Args:
        reception: at the optimal `powers` [N,K].
        powers: those of the users, who have one antenna each.
        limits_each: whether the largest power is limited, rather than their sum.
        saves_power: where [N] the objective is the power in dB, and not the least rate in bit/s/Hz.
    """
    identity = np.eye(powers.shape[1])
    shares = reception.signal_shares
    limited = powers / powers.sum(axis=1, keepdims=True)
    if limits_each:
        limited[~saves_power] = identity[powers[~saves_power].argmax(axis=1)]
    losses = np.abs(reception.errors) ** 2 / (reception.own_errors * shares)[..., None]
    derivatives = np.where(identity, 1 + RIDGE, -losses)
    worth = np.abs(np.linalg.solve(derivatives.swapaxes(1, 2), limited[..., None])[..., 0])
    rate_per_e_fold = np.where(powers > 0, shares, 1).min(axis=1) / math.log(2)
    scales = np.where(saves_power, DB_PER_E_FOLD, rate_per_e_fold / worth.sum(axis=1))
    return worth * scales[:, None]


def gradient(
    reception: Reception, factors: np.ndarray, prices: np.ndarray, equal_rates: bool
) -> np.ndarray:
    """The objective's derivative by conj(H) [N,M,K·R].

    `prices` [N,K] are its derivatives by the users' rates, or with `equal_rates` by the log SINRs.
    """
    by_nats = prices / reception.signal_shares if equal_rates else prices / math.log(2)
    blocks = adjoint(reception.roots) @ reception.roots * by_nats[..., None, None]
    by_sent = times_blocks(reception.sent @ reception.errors, blocks) @ reception.errors
    return times_blocks(by_sent, adjoint(factors))


def held_load_values(reception: Reception, prices: np.ndarray, equal_rates: bool) -> np.ndarray:
    """An estimate of the objective [N], up to a constant, for `prices` [K] as in `gradient`.

    With `equal_rates` it follows the power that would bring all SINRs back to one level.
    """
    if not equal_rates:
        return reception.rates @ prices
    needs = reception.own_errors / reception.signal_shares  # 1/SINR
    return -prices.sum() * np.log(np.maximum(needs @ prices, _LEAST_SIGNAL))


def inverse_root(matrices: np.ndarray) -> np.ndarray:
    """The lower triangular Z with ZᴴZ = A⁻¹, for each positive definite matrix A."""
    if matrices.shape[-1] == 1:
        return matrices.real**-0.5
    return np.linalg.inv(np.linalg.cholesky(matrices * (1 + RIDGE * np.eye(matrices.shape[-1]))))


def times_blocks(matrices: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Matrices [N,M,K·R], with each user's R columns multiplied by its block of [N,K,R,R]."""
    _, users, each, _ = blocks.shape
    if each == 1:
        return matrices * blocks[:, None, :, 0, 0]
    by_user = matrices.reshape(*matrices.shape[:2], users, each).swapaxes(1, 2)
    return (by_user @ blocks).swapaxes(1, 2).reshape(matrices.shape)
