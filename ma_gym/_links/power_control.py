"""The powers that give all users the same SINR: the highest within a limit, or a given one.

`gains` [N,K,K] holds what receiver k, along axis 1, takes of a unit of signal i, along axis 2. The
noise is 1. Where the combiners follow the powers, so do the gains.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ma_gym._links.iteration import iterate

# The gains of some rows of a batch, from their indices [n] and their powers [n,K].
GainsAt = Callable[[np.ndarray, np.ndarray], np.ndarray]

LEAST_GAIN = 1e-100  # a user with no signal has this much, so that nothing is divided by zero
_ITERATIONS = 60  # at most; the methods are quadratic, and usually take under 10
_TOLERANCE = 1e-9  # of the ratio of two users' SINRs, or of a power to its last value
_MARGIN = 1e-12  # a share by which a shift stays clear of an eigenvalue, where no inverse exists
# While a target is out of reach, the total power grows by this factor in each iteration. It is
# given up at `_HOPELESS` times the power that it would need without interference.
_GROWTH = 4.0
_HOPELESS = 1e12


def balanced_powers(gains_at: GainsAt, own_gains: np.ndarray, limits_each: bool) -> np.ndarray:
    """The powers [N,K] that maximise the least SINR.

    Args:
        gains_at: the gains.
        own_gains: each user's gain without interference [N,K], from which to start.
        limits_each: whether each power is at most 1, rather than their sum.
    """

    def step(rows: np.ndarray, powers: np.ndarray) -> Any:
        gains = gains_at(rows, powers)
        needs = _needs(gains, powers)
        is_balanced = needs.max(axis=1) <= needs.min(axis=1) * (1 + _TOLERANCE)
        return [_toward_balance(gains, powers, limits_each)], is_balanced

    powers = _at_limit(1 / np.maximum(own_gains, LEAST_GAIN), limits_each)
    iterate(step, [powers], _ITERATIONS)
    return powers


def target_powers(
    gains_at: GainsAt, own_gains: np.ndarray, target: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least powers [N,K] that give every user the SINR `target`, and whether any do [N].

    With the gains held, these powers solve a linear system. Solving it in turn with updating the
    gains is Newton's method. Until it has a positive solution, the powers are balanced at an ever
    greater total, which leads to the combiners that allow the highest SINR.
    """
    powers = target / np.maximum(own_gains, LEAST_GAIN)
    last_total = _HOPELESS * powers.sum(axis=1)

    def step(rows: np.ndarray, powers: np.ndarray, _: np.ndarray) -> Any:
        gains = gains_at(rows, powers)
        interference, noise = _relative_to_signal(gains, powers)
        factors = _solve_shifted((1 - _MARGIN) / target, interference, noise)
        is_met = (factors > 0).all(axis=1)
        new_powers = powers * factors
        if not is_met.all():
            missed = ~is_met
            totals = _GROWTH * powers[missed].sum(axis=1, keepdims=True)
            shares = _at_limit(powers[missed], False)
            new_powers[missed] = totals * _toward_balance(
                gains[missed] * totals[..., None], shares, False
            )
        has_settled = np.abs(factors - 1).max(axis=1) <= _TOLERANCE
        is_hopeless = new_powers.sum(axis=1) > last_total[rows]
        return [new_powers, is_met], np.where(is_met, has_settled, is_hopeless)

    is_met = np.zeros(len(powers), bool)
    iterate(step, [powers, is_met], _ITERATIONS)
    return powers, is_met


def _relative_to_signal(gains: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each interferer's power [N,K,K] and the noise [N,K], over the signal at that receiver."""
    signals = np.maximum(np.einsum("nkk->nk", gains), LEAST_GAIN) * powers
    interference = gains * powers[:, None] * (1 - np.eye(powers.shape[1]))
    return interference / signals[..., None], 1 / signals


def _needs(gains: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """1/SINR for each user [N,K]."""
    interference, noise = _relative_to_signal(gains, powers)
    return interference.sum(axis=2) + noise


def _at_limit(powers: np.ndarray, limits_each: bool) -> np.ndarray:
    """The powers, scaled so that the largest, or their sum, is 1."""
    used = powers.max(axis=1) if limits_each else powers.sum(axis=1)
    return powers / used[:, None]


def _toward_balance(gains: np.ndarray, powers: np.ndarray, limits_each: bool) -> np.ndarray:
    """Powers at the limit whose SINRs are nearer to equal.

    At the limit, the noise is a linear function of the powers: of their sum, or of the largest.
    The balanced powers are then the Perron vector of a positive matrix. This is one step of the
    power method, which mends wide gaps, and one of Noda's inverse iteration, which is quadratic.
    """
    powers = _at_limit(powers * _needs(gains, powers), limits_each)
    interference, noise = _relative_to_signal(gains, powers)
    limited = np.eye(powers.shape[1])[powers.argmax(axis=1)] if limits_each else powers
    matrix = interference + noise[..., None] * limited[:, None]
    shift = matrix.sum(axis=2).max(axis=1) * (1 + _MARGIN)  # above the Perron root
    factors = _solve_shifted(shift[:, None, None], matrix, np.ones_like(powers))
    return _at_limit(powers * factors, limits_each)


def _solve_shifted(shift: Any, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The x [N,K] with (shift·I − matrix)·x = right."""
    return np.linalg.solve(shift * np.eye(right.shape[1]) - matrix, right[..., None])[..., 0]
