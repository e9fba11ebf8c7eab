"""Your own channel: spherical waves from a wide array to users who stand close to it.

A user receives hᴴx, so h is the conjugate of the gain exp(−j2πd)/(4πd) over d wavelengths of free
space. The array's line is 60 wavelengths long, and its near field reaches to 2·60² = 7,200. Within
it, the array can tell users apart by their distance too. A compact array sees only their angles.
"""

from dataclasses import dataclass

import numpy as np

import ma_gym

LENGTH = 60.0  # wavelengths: 64 cm at 28 GHz
DISTANCES = (200, 600)  # wavelengths: about 2 to 6 m
WIDEST_ANGLE = np.radians(10)  # from broadside, so the users stand nearly behind one another


@dataclass
class SphericalWaves:
    """The line of sight from an array in the plane z = 0 to users at `centres` [K,3]."""

    centres: np.ndarray  # in wavelengths, like all lengths here

    def matrix(self, tx_positions: np.ndarray, rx_positions: np.ndarray) -> np.ndarray:
        """H [M,K] for antennas at [M,2], and users' antennas at [K,2] from their centres."""
        return self.matrices(tx_positions[None], rx_positions[None])[0]

    def matrices(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """H [N,M,K] for N layouts. This method is optional, and makes a search much faster."""
        users = self.centres[:, :2] + rx
        sideways = np.linalg.norm(tx[:, :, None] - users[:, None], axis=-1)
        distances = np.hypot(sideways, self.centres[:, 2])
        return np.exp(2j * np.pi * distances) / (4 * np.pi * distances)


def nearby_users(generator: np.random.Generator, scenario: ma_gym.Scenario) -> SphericalWaves:
    """A sampler: it draws each episode's channel."""
    distances = generator.uniform(*DISTANCES, scenario.num_users)
    angles = generator.uniform(-WIDEST_ANGLE, WIDEST_ANGLE, scenario.num_users)
    directions = np.stack([np.sin(angles), np.zeros_like(angles), np.cos(angles)], axis=1)
    return SphericalWaves(distances[:, None] * directions)


PROBLEM = {
    "channels": nearby_users,
    "objective": "min_rate",
    "num_antennas": 6,
    "num_users": 3,
    "tx_region": (LENGTH, 0),
    "movable": "tx",
    "max_step": LENGTH,
    "max_power_dbm": 10,
    "noise_power_dbm": -80,
}

if __name__ == "__main__":
    # `hold` keeps the antennas spread evenly over the line, and `fpa` is the compact array.
    ma_gym.evaluate(["search", "hold", "fpa"], episodes=3, **PROBLEM)
