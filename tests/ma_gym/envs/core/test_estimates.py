"""Design on one channel and score on another: `angle_error`, `position_error` and `csi_period`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from ma_gym import score

ID = "MovableAntenna-v0"
ERRORS = {"csi_error": 0.05, "angle_error": 0.04, "position_error": 0.02}


def play(steps, **settings):
    """Yields the environment after its reset and after each step of standing still."""
    env = gym.make(ID, **settings).unwrapped
    yield env, env.reset(seed=5)[1]
    for _ in range(steps):
        yield env, env.step(np.zeros(env.action_space.shape))[4]


def offsets(count=200, steps=0, **settings):
    """How far the antennas really stand from their places [N,M+K,2], as an objective sees them."""
    seen = []

    def remember(states):
        seen.append(np.concatenate([states.tx_positions, states.rx_positions], axis=1))
        return states.weighted_sum_rate

    envs = gym.make_vec(ID, count, objective=remember, **settings)
    envs.reset(seed=0)
    for _ in range(steps):
        envs.step(np.zeros(envs.action_space.shape))
    places = [envs.get_attr(f"{side}_positions") for side in ("tx", "rx")]
    return seen[-1] - np.concatenate(places, axis=1)


@pytest.mark.parametrize(
    "error", [*({name: size} for name, size in ERRORS.items()), ERRORS], ids=str
)
@pytest.mark.parametrize(
    ("period", "distinct"), [(0, [0] * 7), (1, range(7)), (3, [0, 0, 0, 1, 1, 1, 2])]
)
def test_standing_still_gives_one_rate_for_each_estimate(error, period, distinct):
    rates = [info["weighted_sum_rate"] for _, info in play(6, csi_period=period, **error)]
    assert [list(dict.fromkeys(rates)).index(rate) for rate in rates] == list(distinct)


@pytest.mark.parametrize("period", [0, 1, 2])
def test_a_seed_gives_the_same_true_channels_with_and_without_errors(period):
    drift = {"user_speed": 0.1, "fading_correlation": 0.9}
    plain = [env.channel for env, _ in play(4, **drift)]
    assert [env.channel for env, _ in play(4, csi_period=period, **drift, **ERRORS)] == plain
    assert plain[0] != plain[1]


def test_an_estimate_ages_until_the_next_and_is_the_one_that_every_step_would_give():
    for error in {}, ERRORS:
        fresh = [env.estimated_channel for env, _ in play(5, user_speed=0.1, **error)]
        aged = [env.estimated_channel for env, _ in play(5, user_speed=0.1, csi_period=2, **error)]
        assert aged == [fresh[step] for step in (0, 0, 2, 2, 4, 4)]


@pytest.mark.parametrize("link", [{}, {"link": "uplink"}, {"beamforming": "zf"}], ids=str)
def test_beams_and_observations_come_from_the_estimate_and_rates_from_the_truth(link):
    *_, (env, info) = play(2, observation="full", user_speed=0.05, csi_period=0, **ERRORS, **link)
    designed = score(env.estimated_channel, env.scenario, env.tx_positions, env.rx_positions)
    assert env.beamformer == pytest.approx(designed.beamformer, abs=1e-9)
    true = score(env.channel, env.scenario, *env._simulation.true_positions(0), env.beamformer)
    assert info["user_rates"] == pytest.approx(true.user_rates, abs=1e-9)
    assert true.value < designed.value - 1
    parts = env.split_observation(env._simulation.look()[0])
    assert parts["user_rate"] == pytest.approx(designed.user_rates / 10, abs=1e-6)
    assert parts["tx_directions"] == pytest.approx(env.estimated_channel.tx_directions, abs=1e-6)
    assert parts["rx_position"].tolist() == [[0, 0]] * 4


def test_angle_errors_are_uniform_independent_and_kept_within_range():
    envs = gym.make_vec(ID, 200, angle_error=0.1)
    envs.reset(seed=0)
    true, known = (
        np.array([[c.tx_directions, c.rx_directions] for c in envs.get_attr(name)])
        for name in ("channel", "estimated_channel")
    )
    assert np.abs(known).max() == 1
    inside = np.abs(true) < 0.95
    assert stats.kstest((known - true)[inside], stats.uniform(-0.05, 0.1).cdf).pvalue > 0.01
    assert np.abs(np.corrcoef((known - true).reshape(200, -1).T) - np.eye(64)).max() < 0.3
    assert envs.get_attr("channel")[0].path_gains.tolist() == (
        envs.get_attr("estimated_channel")[0].path_gains.tolist()
    )


def test_position_errors_are_gaussian_and_independent_and_do_not_add_up():
    first, later = (offsets(steps=steps, position_error=0.03) for steps in (0, 3))
    for errors in first, later:
        assert stats.kstest(errors.ravel(), stats.norm(0, 0.03).cdf).pvalue > 0.01
    both = np.concatenate([first, later], axis=1).reshape(200, -1)
    assert np.abs(np.corrcoef(both.T) - np.eye(80)).max() < 0.3


@pytest.mark.parametrize(
    ("settings", "still"),
    [
        ({"movable": "tx"}, [16, 17, 18, 19]),
        ({"movable": "rx"}, list(range(16))),
        ({"fixed_users": [1], "antennas_per_user": 2}, [18, 19]),
    ],
)
def test_only_antennas_that_may_move_are_off_their_places(settings, still):
    errors = offsets(2, position_error=0.03, **settings)
    assert np.flatnonzero(~errors.any(axis=(0, 2))).tolist() == still


def test_a_batch_and_a_pickle_have_the_single_environments_errors():
    settings = ERRORS | {"csi_period": 2, "user_speed": 0.1}
    env, envs = gym.make(ID, **settings), gym.make_vec(ID, 3, **settings)
    env.reset(seed=2), envs.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (4, *envs.action_space.shape)):
        env = pickle.loads(pickle.dumps(env))
        assert env.step(actions[2])[1] == pytest.approx(envs.step(actions)[1][2], abs=1e-9)


@pytest.mark.parametrize("error", [{"angle_error": 0.1}, {"position_error": 1}, {"csi_period": 0}])
def test_pilots_refuse_them(error):
    with pytest.raises(ValueError, match=f"pilots measure .* {next(iter(error))}"):
        gym.make("MovableAntennaPilots-v0", **error)
