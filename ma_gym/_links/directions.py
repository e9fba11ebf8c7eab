"""The unit vectors [N,M,K] of the linear beamformers, which are also the uplink's combiners."""

import numpy as np

from ma_gym._problem.rates import adjoint, column_powers

# A share of its diagonal that is added to a matrix before it is inverted. At the highest SNRs the
# noise is lost in rounding, and this keeps the matrix of two equal users invertible.
RIDGE = 1e-13
_RANK_TOLERANCE = 1e-10  # a share of the largest singular value, below which one is rounding


def linear_directions(name: str, channels: np.ndarray) -> np.ndarray:
    """The directions of "zf", "rzf" or "mrt"."""
    count, _, users = channels.shape
    if name == "rzf":
        return mmse_directions(channels, np.full((count, users), 1 / users))
    if name == "zf":  # a column's length does not count, so a weak user is not taken for rounding
        return unit_columns(adjoint(np.linalg.pinv(unit_columns(channels), _RANK_TOLERANCE)))
    return unit_columns(channels)


def mmse_directions(channels: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Those of (I + Σ_i p_i h_i h_iᴴ)⁻¹ h_k: the best combiners for the users' `powers` [N,K]."""
    _, antennas, users = channels.shape
    weighted = channels * powers[:, None]
    if antennas < users:
        covariance = _plus_identity(weighted @ adjoint(channels))
        return unit_columns(np.linalg.solve(covariance, channels))
    # The same matrix is H (I + diag(p) HᴴH)⁻¹, which needs a smaller inverse.
    return unit_columns(channels @ np.linalg.inv(_plus_identity(adjoint(weighted) @ channels)))


def _plus_identity(matrices: np.ndarray) -> np.ndarray:
    """I + each matrix, and the `RIDGE`."""
    return matrices + np.eye(matrices.shape[-1]) * (1 + RIDGE * matrices.real)


def unit_columns(matrices: np.ndarray) -> np.ndarray:
    """Each column scaled to length 1. A column of zeros points along the first antenna."""
    lengths = np.sqrt(column_powers(matrices))
    is_zero = lengths == 0
    units = matrices / np.where(is_zero, 1, lengths)[:, None]
    units[:, 0] += is_zero
    return units
