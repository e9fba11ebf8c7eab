"""The customary baselines on any channel and link."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import baselines
import ma_gym

SMALL = {"num_antennas": 3, "num_users": 2, "tx_region": 2, "rx_region": 1.5}
PROBLEMS = [
    {"link": "uplink"},
    {"antennas_per_user": 3},
    {"objective": "min_rate", "beamforming": "zf"},
    {"objective": "least_power", "target_rate": 2, "link": "uplink"},
]
SOLVERS = [
    functools.partial(baselines.solve_pso, particles=10, rounds=4),
    functools.partial(baselines.solve_best_random, draws=30),
    functools.partial(baselines.solve_alternating, rounds=1, pitch=0.75),
    baselines.solve_selection,
]


class Coupled:
    """A channel behind a coupling matrix, which fits three antennas and tells them apart."""

    def __init__(self, channel):
        self.channel = channel

    def matrix(self, tx, rx):
        return np.array([[1, 0.2, 0], [0.2, 0.8, 0.1], [0, 0.1, 0.6]]) @ self.channel.matrix(tx, rx)


@pytest.mark.parametrize("solver", SOLVERS)
@settings(max_examples=12)
@given(
    problem=st.sampled_from(PROBLEMS),
    seed=st.integers(0, 99),
    is_object=st.booleans(),
    fixed=st.sampled_from([(), (0,), (0, 1)]),
    layout=st.sampled_from(["spread", "random"]),
    movement=st.sampled_from(["general", "planar"]),
)
def test_plans_are_feasible_and_leave_fixed_users_where_they_stand(
    solver, problem, seed, is_object, fixed, layout, movement
):
    problem = SMALL | problem | {"fixed_users": fixed, "initial_layout": layout}
    env = gym.make("MovableAntenna-v0", movement=movement, **problem).unwrapped
    env.reset(seed=seed)
    channel = Coupled(env.channel) if is_object else env.channel
    tx, rx = solver(channel, env.scenario, env.tx_positions, env.rx_positions)
    assert ma_gym.score(channel, env.scenario, tx, rx).feasible
    stays = ~env.scenario.rx_movable
    assert np.array_equal(rx[stays], env.rx_positions[stays])


@pytest.mark.parametrize(
    "problem", [*PROBLEMS, {"antennas_per_user": 2, "user_speed": 0.02, "fixed_users": [1]}]
)
def test_the_policies_that_follow_the_observation_beat_holding(problem):
    run = ma_gym.evaluate(
        ["hold", "gradient", "greedy"], episodes=2, max_episode_steps=12, verbose=False,
        **SMALL, **problem,
    )  # fmt: skip
    hold, *movers = np.reshape([row["return"] for row in run.episodes], (3, 2)).mean(axis=1)
    assert hold < min(movers)


def test_fpa_has_a_half_wavelength_line_at_both_ends(scored):
    lines = {"tx_region": (5, 0), "rx_region": (4, 0), "antennas_per_user": 2}
    scenario = ma_gym.Scenario(**SMALL | lines)
    tx, rx = [[-0.5, 0], [0, 0], [0.5, 0]], [[-0.25, 0], [0.25, 0]] * 2
    expected = ma_gym.score(ma_gym.draw_channels(2, scenario=scenario), scenario, tx, rx).value
    assert scored("fpa", max_episode_steps=1, **SMALL | lines) == pytest.approx(expected)


@pytest.mark.parametrize("problem", [{"initial_layout": "random"}, {"antennas_per_user": 2}])
def test_fpa_refuses_to_move_fixed_users(problem):
    with pytest.raises(ValueError, match="would move fixed_users"):
        ma_gym.evaluate(["fpa"], episodes=1, verbose=False, fixed_users=[1], **problem)


def test_users_first_must_be_a_flag(draw_channel):
    with pytest.raises(ValueError, match="users_first='no' must be true or false"):
        baselines.solve_alternating(draw_channel(), ma_gym.Scenario(), None, None, users_first="no")
