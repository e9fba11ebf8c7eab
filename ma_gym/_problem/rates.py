"""The rates that a beamformer gives on a channel matrix, and the power that it takes, in each link.

H and W are [M,K·R], with a leading axis of N for a batch. W is in √watts.
"""

import math

import numpy as np

from ma_gym._problem.scenario import Scenario

# The fraction by which a beamformer may pass the power limit, so that it can be scaled in float32.
POWER_TOLERANCE = 1e-6


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix of a batch."""
    return matrices.conj().swapaxes(-1, -2)


def column_powers(beamformers: np.ndarray) -> np.ndarray:
    """The squared norm [...,K·R] of each column of matrices [...,M,K·R]."""
    return np.sum(beamformers.real**2 + beamformers.imag**2, axis=-2)


def received_powers(
    matrices: np.ndarray, beamformers: np.ndarray, scenario: Scenario
) -> np.ndarray:
    """The watts [N,K,K] that user k's receiver, along axis 1, takes from signal i, along axis 2."""
    powers = np.abs(adjoint(matrices) @ beamformers) ** 2  # |h_kᴴw_i|²
    if scenario.link == "downlink":
        return powers
    sent = column_powers(beamformers)
    combined = powers / np.where(sent > 0, sent, 1)[:, None]  # |h_iᴴu_k|² at [i,k]
    return combined.swapaxes(1, 2) * sent[:, None]


def batch_sinr(matrices: np.ndarray, beamformers: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The SINRs [N,K] of users with one antenna."""
    received = received_powers(matrices, beamformers, scenario)
    is_signal = np.eye(scenario.num_users, dtype=bool)
    interference = np.where(is_signal, 0, received).sum(axis=2)
    return received[:, is_signal] / (interference + scenario.noise_power)


def split_streams(amplitudes: np.ndarray, users: int) -> tuple[np.ndarray, np.ndarray]:
    """What each user's antennas receive, from the amplitudes HᴴW [N,K·R,K·R].

    Returns those of its own streams [N,K,R,R], and those of all streams [N,K,R,K·R] with its own
    set to zero.
    """
    count, streams, _ = amplitudes.shape
    each = streams // users
    blocks = amplitudes.reshape(count, users, each, users, each)
    is_own = np.eye(users, dtype=bool)[:, None, :, None]
    others = np.where(is_own, 0, blocks).reshape(count, users, each, streams)
    return np.einsum("nkrks->nkrs", blocks), others


def batch_rates(matrices: np.ndarray, beamformers: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The users' rates [N,K] in bit/s/Hz.

    With several antennas, a rate is log₂ det(I + SᴴN⁻¹S), where S = H_kᴴW_k and N is the covariance
    of the noise and of the other users' streams.
    """
    if scenario.antennas_per_user == 1:
        return np.log1p(batch_sinr(matrices, beamformers, scenario)) / math.log(2)
    amplitudes = adjoint(matrices) @ beamformers / math.sqrt(scenario.noise_power)
    own, others = split_streams(amplitudes, scenario.num_users)
    # In the bases of singular vectors no matrix is squared, which would lose a weak stream.
    basis, strengths, _ = np.linalg.svd(others, full_matrices=False)
    whitened = adjoint(basis) @ own / np.sqrt(1 + strengths**2)[..., None]
    stream_sinr = np.linalg.svd(whitened, compute_uv=False) ** 2
    return np.log1p(stream_sinr).sum(axis=2) / math.log(2)


def limited_powers(beamformers: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The watts [...] that P limits: all of W's, or in the uplink those of its strongest user."""
    with np.errstate(over="ignore"):
        powers = column_powers(beamformers)
        return powers.sum(axis=-1) if scenario.link == "downlink" else powers.max(axis=-1)


def keeps_power_limit(beamformers: np.ndarray, scenario: Scenario) -> np.ndarray:
    """Whether each W [...] is within P. Under "least_power", any is."""
    limit = math.inf if scenario.objective == "least_power" else scenario.max_power
    return limited_powers(beamformers, scenario) <= limit * (1 + POWER_TOLERANCE)


def check_power(subject: str, beamformers: np.ndarray, scenario: Scenario) -> None:
    """Refuse a W, or a batch of them, that passes the power limit. `subject` starts the message."""
    if not keeps_power_limit(beamformers, scenario).all():
        norm = "its squared norm" if scenario.link == "downlink" else "each column's squared norm"
        raise ValueError(
            f"{subject} has a power of {limited_powers(beamformers, scenario).max():.7g} W, past "
            f"the limit of {scenario.max_power:.7g} W; keep {norm} within scenario.max_power"
        )
