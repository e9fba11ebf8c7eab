"""Your own beamformer and objective: the secrecy rate against eavesdroppers who do not move.

User 0 is the one to serve. The others are eavesdroppers, whose channels are known and who pool what
they hear. A receiver with the channel h gets hᴴx. With G for the eavesdroppers' channels, a beam w
has the secrecy rate log₂(1 + |hᴴw|²/σ²) − log₂(1 + ‖Gᴴw‖²/σ²), or 0 if that is negative.
"""

import numpy as np

import ma_gym


def secret_beam(h: np.ndarray, scenario: ma_gym.Scenario) -> np.ndarray:
    """From H [N,M,K] to W [N,M,K], of which only column 0 is sent.

    At full power the secrecy rate is log₂(wᴴAw / wᴴBw), with A = I + hhᴴP/σ² and B = I + GGᴴP/σ².
    So the best beam is the eigenvector of B⁻¹A that has the greatest eigenvalue.
    """

    def identity_plus_snr(columns: np.ndarray) -> np.ndarray:
        outer = columns @ columns.conj().swapaxes(1, 2)
        return np.eye(scenario.num_antennas) + outer * scenario.max_power / scenario.noise_power

    ratio = np.linalg.solve(identity_plus_snr(h[..., 1:]), identity_plus_snr(h[..., :1]))
    values, vectors = np.linalg.eig(ratio)  # the vectors have unit length
    best = vectors[np.arange(len(h)), :, values.real.argmax(axis=1)]
    beams = np.zeros_like(h)
    beams[..., 0] = np.sqrt(scenario.max_power) * best
    return beams


def secrecy_rate(states: ma_gym.States) -> np.ndarray:
    """[N] in bit/s/Hz."""
    heard = np.einsum("nmk,nm->nk", states.channel_matrix.conj(), states.beamformer[..., 0])
    leaked_snr = np.sum(np.abs(heard[:, 1:]) ** 2, axis=1) / states.scenario.noise_power
    return np.maximum(states.user_rates[:, 0] - np.log2(1 + leaked_snr), 0)


PROBLEM = {
    "num_antennas": 4,
    "num_users": 4,
    "fixed_users": (1, 2, 3),  # no policy can move the eavesdroppers
    "weights": (1, 0, 0, 0),  # and none tries to serve them
    "tx_region": 3,
    "beamforming": secret_beam,
    "objective": ma_gym.Objective(secrecy_rate, name="secrecy rate", unit="bit/s/Hz"),
    "channels": "rayleigh",
    "channel_options": {"nearest": 40, "farthest": 60},  # in metres
    "max_power_dbm": 20,
    "noise_power_dbm": -80,
}

if __name__ == "__main__":
    ma_gym.evaluate(["search", "fpa"], episodes=3, **PROBLEM)
