"""Beams that follow from the positions: pinching antennas on a waveguide under a ceiling.

The model is that of Ding, Schober and Poor, arXiv 2412.02376. One signal runs along the waveguide,
and each pinch radiates an equal share of it, with the phase that it has there. So there is no beam
to choose: the pinches must stand near the user, and where their signals arrive in phase.

The user receives hᴴx, so h is the conjugate of the gain exp(−j2πd)/(4πd) over d wavelengths.
"""

from dataclasses import dataclass

import numpy as np

import ma_gym

WAVELENGTH = 3e8 / 28e9  # in metres; every other length is in wavelengths
HEIGHT = 3 / WAVELENGTH
REFRACTIVE_INDEX = 1.4  # the waveguide's effective one, by which its wavelength is shorter


@dataclass
class Room:
    """One user on the floor at (x, y). The waveguide runs along x, above y = 0."""

    x: float
    y: float

    def matrices(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """H [...,M,1] for pinches at [...,M,2]. The user does not move."""
        distances = np.sqrt((tx[..., :1] - self.x) ** 2 + self.y**2 + HEIGHT**2)
        return np.exp(2j * np.pi * distances) / (4 * np.pi * distances)

    matrix = matrices  # the same lines serve one layout


def user_in_the_room(generator: np.random.Generator, scenario: ma_gym.Scenario) -> Room:
    """The room is a square, and the waveguide is as long as its side."""
    side = scenario.tx_region[0]
    return Room(*generator.uniform(-side / 2, side / 2, 2))


def waveguide(h: np.ndarray, scenario: ma_gym.Scenario, tx_positions: np.ndarray) -> np.ndarray:
    """W [N,M,1]: what each pinch radiates, when the waveguide is fed at its left end."""
    from_feed = tx_positions[..., :1] + scenario.tx_region[0] / 2
    amplitude = np.sqrt(scenario.max_power / scenario.num_antennas)
    return amplitude * np.exp(-2j * np.pi * REFRACTIVE_INDEX * from_feed)


def problem(pinches: int, side_in_metres: float, snr_db: float) -> dict:
    """The settings for a room, where `snr_db` is P/σ²."""
    side = side_in_metres / WAVELENGTH
    return {
        "channels": user_in_the_room,
        "beamforming": waveguide,
        "num_antennas": pinches,
        "num_users": 1,
        "tx_region": (side, 0),
        "movable": "tx",
        "max_step": side,
        "noise_power_dbm": -90,
        "max_power_dbm": snr_db - 90,
    }


if __name__ == "__main__":
    # `hold` leaves the pinches spread evenly along the waveguide.
    settings = problem(pinches=3, side_in_metres=10, snr_db=100)
    ma_gym.evaluate(["search", "hold"], episodes=3, **settings)
