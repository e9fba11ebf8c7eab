import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import baselines
import ma_gym
from agents.movable import DifferentiableModel
from ma_gym import Channel

ID = "MovableAntenna-v0"
RNG = np.random.default_rng(0)
TX, RX = RNG.uniform(-2, 2, (5, 2)), RNG.uniform(-1, 1, (2, 2))
DIRECTIONS = [[RNG.uniform(-0.7, 0.7, (n, 2)) for n in counts] for counts in ((3, 1), (2, 4))]
RESPONSES = [RNG.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((3, 2), (1, 4))]


def test_the_matrix_is_the_papers_for_users_with_unequal_path_counts():
    matrix = Channel(*DIRECTIONS, RESPONSES).matrix(TX, RX)
    for k, (departures, arrivals, sigma) in enumerate(zip(*DIRECTIONS, RESPONSES, strict=True)):
        f, g = np.exp(2j * np.pi * departures @ TX.T), np.exp(2j * np.pi * arrivals @ RX[k])
        np.testing.assert_allclose(matrix[:, k], f.conj().T @ sigma @ g)


def test_a_diagonal_response_is_stored_as_its_diagonal():
    directions, gains = RNG.uniform(-1, 1, (2, 2, 6, 2)), RNG.normal(size=(2, 6)) + 1j
    full = gains[..., None] * np.eye(6)
    assert Channel(*directions, full) == Channel(*directions, gains)
    assert Channel(*directions, full).path_gains.shape == (2, 6)
    np.testing.assert_array_equal(Channel(*directions, gains).path_response, full)
    np.testing.assert_allclose(
        Channel(*directions, gains).matrix(TX, RX),
        Channel(*directions, full + 1e-14).matrix(TX, RX),
    )


def test_it_cannot_be_changed_even_after_pickling():
    channel = pickle.loads(pickle.dumps(Channel(*DIRECTIONS, RESPONSES)))
    with pytest.raises(ValueError, match="read-only"):
        channel.path_response[0] = 0


@pytest.mark.parametrize(
    ("tx", "response", "message"),
    [
        (np.full((1, 2, 2), 45.0), np.ones((1, 2, 2)), "rather than angles"),
        (np.zeros((1, 2, 3)), np.ones((1, 2, 2)), r"shape \(paths, 2\)"),
        (np.zeros((1, 3, 2)), np.ones((1, 2, 3)), r"must have shape \(3, 2\)"),
        (np.zeros((2, 2, 2)), np.ones((1, 2, 2)), "must agree"),
        (np.zeros((1, 2, 2)), np.full((1, 2, 2), np.nan), "NaN"),
        (np.zeros((1, 2000, 2)), np.ones((1, 2, 2)), "limit"),
        ("north", np.ones((1, 2, 2)), "one entry per user"),
    ],
)
def test_bad_arrays_are_explained(tx, response, message):
    with pytest.raises(ValueError, match=message):
        Channel(tx, np.zeros((1, 2, 2)), response)


class BehindWall(ma_gym.Channel):
    def matrix(self, tx_positions, rx_positions):
        return 0.1 * super().matrix(tx_positions, rx_positions)


class Named(ma_gym.Channel):
    name = "a subclass that leaves H alone"


def patched(*paths):
    channel = Named(*paths)
    channel.matrix = lambda tx, rx: np.zeros((len(tx), len(rx)))
    return channel


PAIR = ma_gym.Scenario(num_antennas=2, num_users=2)
PAIR_PATHS = np.full((2, 1, 2), 0.5), np.eye(2)[:, None], np.ones((2, 1))
PAIR_LAYOUT = np.eye(2), np.zeros((2, 2))
USES = {
    "a copy": lambda one: baselines.upper_bound(copy.deepcopy(one), PAIR),
    "oracle": lambda one: baselines.solve_bcd(one, PAIR, max_iterations=1, tolerance=0),
    "bound": lambda one: baselines.upper_bound(one, PAIR),
    "torch": lambda one: DifferentiableModel(one, PAIR),
    "set": lambda one: gym.make(ID, channels=[one], scenario=PAIR, user_speed=0.1),
    "sampler": lambda one: gym.make(ID, channels=lambda *_: one, num_users=2, csi_error=1).reset(),
    "reset": lambda one: gym.make(ID, scenario=PAIR, csi_error=1).reset(options={"channel": one}),
    "file": lambda one: ma_gym.save_channels("channels.npz", one),
}


@pytest.mark.parametrize("use", USES)
def test_an_overridden_matrix_is_refused_by_name_wherever_paths_are_read(cli, use):
    USES[use](Named(*PAIR_PATHS))
    for channel in BehindWall(*PAIR_PATHS), patched(*PAIR_PATHS):
        with pytest.raises(TypeError, match=f"{type(channel).__name__} overrides Channel.matrix"):
            USES[use](channel)
