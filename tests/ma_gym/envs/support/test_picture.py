"""The picture of an episode, for any channel and objective."""

import gymnasium as gym
import numpy as np
import pytest

import ma_gym
from ma_gym._envs.support.gain_maps import GainMaps
from ma_gym._envs.support.picture import Picture


class Ramp:
    """Two antennas only. Gain rises with an antenna's x and a user's y, and ends at x = 400."""

    def matrix(self, tx, rx):
        if tx[:, 0].max() > 400:
            raise ValueError("past the end of the table")
        return (600 + tx[:, :1].reshape(2, 1)) * (2 + rx[:, 1]) / 1000


def test_an_objects_maps_follow_its_matrix_and_leave_out_what_it_refuses():
    scenario = ma_gym.Scenario(
        num_antennas=2, num_users=2, antennas_per_user=2, tx_region=(1000, 0)
    )
    station, _, user = GainMaps(scenario).at(Ramp(), np.zeros((2, 2)), np.zeros((4, 2)), 2)
    x = np.linspace(-500, 500, station.shape[1])
    expected = np.where(x > 400, np.nan, (600 + x) ** 2 / 100**2)
    np.testing.assert_allclose(station[0] / station[0, 0], expected)
    np.testing.assert_allclose(user[:, 0], 2 * (0.6 * np.linspace(1, 3, len(user))) ** 2)


@pytest.mark.parametrize("channels", ["gaussian", Ramp()])
def test_each_users_panel_shows_its_own_antennas(channels):
    settings = {"num_antennas": 2, "num_users": 2, "antennas_per_user": 3, "channels": channels}
    env = gym.make("MovableAntenna-v0", initial_layout="random", **settings).unwrapped
    env.reset(seed=0)
    picture = Picture(env.scenario, window=False)
    picture.update(env.channel, env.tx_positions, env.rx_positions, [1.0])
    np.testing.assert_array_equal(picture._users[1][1].get_xydata(), env.rx_positions[3:])


def test_a_power_is_drawn_in_dbm_with_a_gap_for_a_missed_target():
    scenario = ma_gym.Scenario(num_antennas=2, num_users=2, objective="least_power", target_rate=1)
    picture = Picture(scenario, window=False)
    layout = np.zeros((2, 2)), np.zeros((2, 2))
    picture.update(Ramp(), *layout, [-301.5])
    assert picture._chart.get_title() == "Total power: target rate missed"
    picture.update(Ramp(), *layout, [-301.5, -18.3])
    assert picture._chart.get_title() == "Total power: 18.30 dBm"
    np.testing.assert_array_equal(picture._curve.get_ydata(), [np.nan, 18.3])
