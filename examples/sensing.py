"""An objective that reads the channel, and is minimised: sensing with communication.

One beam w gives a user a required rate, and lights a target with the rest of its power. The same
line of antennas hears the echo. The aim is the least Cramér–Rao bound on the target's angle θ.

A receiver with the channel h gets hᴴx. The target counts as user 1, so that its steering vector a
is a column of H. The bound holds for small errors: it does not see a sparse array's grating lobes.
"""

import numpy as np

import ma_gym

REQUIRED_RATE = 6.5  # bit/s/Hz; a beam straight at the user would give 7.0
SNAPSHOTS = 64  # of the echo, for one estimate


class Scene(ma_gym.Channel):
    """Lines of sight of unit gain to the user and the target, and what is known of the target."""

    def __init__(self, user_angle: float, target_angle: float, echo_gain: float) -> None:
        directions = [[(np.sin(angle), 0)] for angle in (user_angle, target_angle)]
        super().__init__(directions, np.zeros((2, 1, 2)), np.ones((2, 1)))
        self.target_angle = target_angle  # in radians from broadside
        self.echo_gain = echo_gain  # |α|²: the share of the power that comes back


def random_scene(generator: np.random.Generator, scenario: ma_gym.Scenario) -> Scene:
    user_angle, target_angle = generator.uniform(-np.pi / 3, np.pi / 3, 2)
    return Scene(user_angle, target_angle, echo_gain=10 ** generator.uniform(-3.5, -3))


def shared_beam(h: np.ndarray, scenario: ma_gym.Scenario) -> np.ndarray:
    """From H [N,M,2] to W [N,M,2]: turn from the user to the target, as far as the rate allows."""
    to_user, to_target = np.moveaxis(h / np.linalg.norm(h, axis=1, keepdims=True), 2, 0)
    overlap = np.sum(to_user.conj() * to_target, axis=1, keepdims=True)
    to_target = to_target * np.exp(-1j * np.angle(overlap))  # in phase with `to_user`
    apart = np.arccos(np.minimum(np.abs(overlap), 1))
    best_snr = scenario.num_antennas * scenario.max_power / scenario.noise_power
    turn = np.minimum(apart, np.arccos(np.sqrt((2**REQUIRED_RATE - 1) / best_snr)))
    beam = np.where(
        turn < apart, np.sin(apart - turn) * to_user + np.sin(turn) * to_target, to_target
    )
    beam *= np.sqrt(scenario.max_power) / np.linalg.norm(beam, axis=1, keepdims=True)
    return np.stack([beam, np.zeros_like(beam)], axis=2)


def angle_error(states: ma_gym.States) -> np.ndarray:
    """The root [N], in degrees, of σ² / (2T·|α|²·|aᴴw|²·(2π cos θ)²·Σ(x − x̄)²) for T snapshots."""
    angles = np.array([scene.target_angle for scene in states.channels])
    echo_gains = np.array([scene.echo_gain for scene in states.channels])
    on_target = np.sum(states.channel_matrix[..., 1].conj() * states.beamformer[..., 0], axis=1)
    echo_snr = echo_gains * np.abs(on_target) ** 2 / states.scenario.noise_power
    spread = states.scenario.num_antennas * states.tx_positions[..., 0].var(axis=1)
    information = 2 * SNAPSHOTS * echo_snr * (2 * np.pi * np.cos(angles)) ** 2 * spread
    return np.degrees(information**-0.5)


PROBLEM = {
    "channels": random_scene,
    "beamforming": shared_beam,
    "objective": ma_gym.Objective(angle_error, name="angle error", unit="deg", minimize=True),
    "num_antennas": 4,
    "num_users": 2,
    "weights": (1, 0),
    "tx_region": (8, 0),
    "movable": "tx",
}

if __name__ == "__main__":
    # `hold` keeps the antennas spread evenly over the line, and `fpa` is the compact array.
    ma_gym.evaluate(["search", "hold", "fpa"], episodes=3, **PROBLEM)
