"""Environments under the other links and objectives, with all other settings."""

import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import ma_gym
from ma_gym import Objective, Scenario, score

ID = "MovableAntenna-v0"


class Spherical:
    """Waves from points a few wavelengths away."""

    def __init__(self, generator, scenario):
        self.sources = generator.uniform(-4, 4, (scenario.num_rx_antennas, 2))

    def matrix(self, tx, rx):
        distances = np.hypot(np.linalg.norm(tx[:, None] - rx - self.sources, axis=2), 3)
        return 3 * np.exp(2j * np.pi * distances) / distances


def steered(h, scenario, *, tx_positions):
    phases = np.exp(2j * np.pi * tx_positions[..., :1]) * np.ones(h.shape)
    return phases * np.sqrt(scenario.max_power / h[0].size)


def spread(states):
    return np.ptp(states.rx_positions[..., 0], axis=1) + states.weighted_sum_rate


NEW = st.fixed_dictionaries(
    {"target_rate": st.sampled_from([0.5, 3.0])},
    optional={
        "link": st.just("uplink"),
        "antennas_per_user": st.integers(2, 3),
        "objective": st.sampled_from(["min_rate", "least_power", Objective(spread, minimize=True)]),
        "fixed_users": st.lists(st.integers(0, 2), max_size=2),
        "channels": st.sampled_from([Spherical, "city"]),
    },
)
CHOICES = {
    "beamforming": ["zf", "rzf", "mrt", "agent", steered],
    "observation": ["channel", "full", "lookahead", "pilots"],
    "action": ["position", "port"],
    "ports": [(9, 5)],
    "movement": ["planar"],
    "movable": ["tx", "rx"],
    "initial_layout": ["compact", "random"],
    "rx_region": [0.5, (1.2, 0)],
    "tx_region": [(3, 0), 1.5],
    "min_distance": [0, 0.6],
    "max_step": [2.0],
    "reward": ["gain"],
    "movement_cost": [0.2],
    "user_speed": [0.1],
    "csi_error": [0.05],
    "fading_correlation": [0.9],
    "csi_period": [0, 2],
    "angle_error": [0.1],
    "position_error": [0.05],
}
OLD = st.lists(
    st.sampled_from([(name, value) for name, values in CHOICES.items() for value in values]),
    max_size=4,
).map(dict)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the SNR is hopeless")
@settings(max_examples=250)
@given(new=NEW, old=OLD, antennas=st.integers(1, 5), users=st.integers(1, 3))
def test_each_combination_works_or_is_refused_when_it_is_made(
    assert_feasible, new, old, antennas, users
):
    keywords = new | old | {"num_antennas": antennas, "num_users": users}
    try:
        env = gym.make(ID, **keywords)
        if keywords.get("channels") is Spherical:  # what a sampler returns shows at the first reset
            env.reset(seed=0)
    except ValueError as error:
        names = (*keywords, "tx_region", "rx_region", "movable")
        assert any(name in str(error) for name in names)  # noqa: PT017
        return
    envs, single = gym.make_vec(ID, 3, **keywords), env.unwrapped
    scenario = single.scenario
    assert envs.reset(seed=0)[0][1] == pytest.approx(env.reset(seed=1)[0], abs=1e-5)
    start = single.rx_positions
    envs.action_space.seed(0)
    for _ in range(3):
        actions = envs.action_space.sample()
        observations, rewards, *_ = envs.step(actions)
        observation, reward, _, _, info = env.step(actions[1])
        assert observation in env.observation_space
        assert observations[1] == pytest.approx(observation, abs=1e-5)
        assert rewards[1] == pytest.approx(reward, abs=1e-8)
        layout = single.tx_positions, single.rx_positions
        assert_feasible(*layout, scenario)
        is_fixed = np.repeat([k in scenario.fixed_users for k in range(users)], len(start) // users)
        assert (single.rx_positions[is_fixed] == start[is_fixed]).all()
        assert score(single.channel, scenario, *layout, single.beamformer, slopes=False).feasible
        layout = single._simulation.true_positions(0)
        scored = score(single.channel, scenario, *layout, single.beamformer, slopes=False)
        assert info["user_rates"] == pytest.approx(scored.user_rates, abs=1e-8)
        assert info.get("objective", info["weighted_sum_rate"]) == pytest.approx(scored.value)
        assert info.get("target_met", True) == scored.target_met


@pytest.mark.parametrize("observation", ["full", "lookahead"])
@pytest.mark.parametrize(
    "source", [{}, {"channels": "city", "normalize_gains": True}], ids=["dense", "diagonal"]
)
def test_one_user_meets_the_same_episode_in_the_uplink_as_in_the_kernels(observation, source):
    """With one user the two links are the same problem, so every part can be compared."""
    keywords = source | {"num_users": 1, "num_antennas": 5, "observation": observation}
    up, down = (
        gym.make("MovableAntennaTracking-v0", link=link, **keywords)
        for link in ("uplink", "downlink")
    )
    assert up.reset(seed=3)[0] == pytest.approx(down.reset(seed=3)[0], abs=1e-5)
    for action in np.random.default_rng(0).uniform(-1, 1, (4, *up.action_space.shape)):
        ours, theirs = up.step(action), down.step(action)
        assert ours[0] == pytest.approx(theirs[0], abs=1e-5)
        assert ours[1] == pytest.approx(theirs[1], abs=1e-9)
    assert up.unwrapped.estimated_channel == down.unwrapped.estimated_channel


LINKS = [
    {"link": "uplink"},
    {"objective": "min_rate"},
    {"objective": "least_power", "target_rate": 2, "link": "uplink"},
    {"antennas_per_user": 2, "num_users": 2},
]


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_the_lookahead_is_near_the_true_gain_of_each_probe(link):
    env = gym.make(ID, observation="lookahead", num_antennas=8, **link).unwrapped
    gains = env.split_observation(env.reset(seed=0)[0])["tx_lookahead"][3].ravel()
    axis = 0.25 * np.arange(-4, 5)
    tx = np.tile(env.tx_positions, (81, 1, 1))
    tx[:, 3] = (tx[:, 3] + np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)).clip(-2.5, 2.5)
    values = score(env.channel, env.scenario, tx, env.rx_positions).value
    assert gains[40] == pytest.approx(0, abs=1e-9)
    assert np.corrcoef(gains, values)[0, 1] > 0.97


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_gymnasium_and_pettingzoo_accept_it_and_it_pickles(link):
    env = gym.make(ID, fixed_users=[0], **link)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    action = np.ones(env.action_space.shape)
    assert pickle.loads(pickle.dumps(env)).step(action)[1] == env.step(action)[1]
    team = ma_gym.parallel_env(ID, fixed_users=[0], **link)
    observations, _ = team.reset(seed=0)
    assert "user_0" not in team.agents
    each = link.get("antennas_per_user", 1)
    assert team.action_space("user_1").shape == (2 * each,)
    assert team.split_observation("user_1", observations["user_1"])["rx_slope"].size == 2 * each


def test_fixed_users_have_no_entries_and_stay_in_every_layout():
    scenario = Scenario(antennas_per_user=2, fixed_users=(3, 1))
    assert scenario.fixed_users == (1, 3)
    env = gym.make(ID, scenario=scenario)
    assert env.action_space.shape == (2 * (16 + 4),)
    env.reset(seed=0)
    start, is_fixed = env.unwrapped.rx_positions, ~scenario.rx_movable
    tx, rx = ma_gym.random_layouts(scenario, 20, 0)
    assert (rx[:, is_fixed] == start[is_fixed]).all()
    assert rx[:, ~is_fixed].std(axis=0).min() > 0.3
    assert score(env.unwrapped.channel, scenario, tx, rx, slopes=False).feasible.all()
    moved = rx * 0.5
    assert not score(env.unwrapped.channel, scenario, tx, moved, slopes=False).feasible.any()
    _, repaired = ma_gym.repair(scenario, tx, moved)
    assert score(env.unwrapped.channel, scenario, tx, repaired, slopes=False).feasible.all()


def test_one_users_antennas_keep_their_spacing_and_different_users_need_not():
    env = gym.make(ID, antennas_per_user=2, num_users=2)
    apart = [[0, 0], [0.5, 0]]
    env.reset(options={"rx_positions": apart + apart})
    with pytest.raises(ValueError, match=r"rx_positions\[2\] and rx_positions\[3\] are 0.4 apart"):
        env.reset(options={"rx_positions": [*apart, [0, 0], [0.4, 0]]})
    compact = gym.make(ID, antennas_per_user=4, num_users=1, initial_layout="compact")
    compact.reset()
    assert np.abs(compact.unwrapped.rx_positions).tolist() == [[0.25, 0.25]] * 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"antennas_per_user": 9, "rx_region": 0.9},
            "do not fit rx_region=0.9; use rx_region >= 1",
        ),
        ({"antennas_per_user": 17}, "68 antennas, past the limit of 64"),
        (
            {"antennas_per_user": 2, "link": "uplink"},
            "link='uplink' is built in for users with one",
        ),
        ({"antennas_per_user": 2, "objective": "min_rate"}, "'min_rate' is built in for users"),
        ({"link": "uplink", "beamforming": "rzf"}, "'rzf' is for the downlink"),
        ({"link": "uplink", "beamforming": "agent"}, "'agent' is for the downlink"),
        ({"link": "uplink", "pilot_snr_db": 10}, "pilots are modelled for the downlink"),
        ({"antennas_per_user": 2, "observation": "pilots"}, "with antennas_per_user=1"),
        ({"objective": "least_power"}, "needs a target_rate"),
        ({"fixed_users": [4]}, "names a user past the last"),
        ({"fixed_users": [0.5]}, "must be a whole number"),
        ({"fixed_users": range(4), "movable": "rx"}, "leaves the environment no action"),
    ],
)
def test_a_wrong_combination_is_refused_with_its_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)


def test_an_objective_to_minimise_is_rewarded_by_its_negative():
    plain, named = (
        gym.make(ID, objective=objective).reset(seed=0)[1]["objective"]
        for objective in (spread, Objective(spread, name="Spread", unit="λ", minimize=True))
    )
    assert named == -plain != 0
    assert Objective(spread).name == "spread"
    for wrong, message in [
        (lambda: Objective("min_rate"), "takes a function"),
        (lambda: Objective(steered), r"must be a function of \(states\)"),
        (lambda: Objective(spread, name="two\nlines"), "one line of text"),
        (lambda: Objective(spread, minimize="yes"), "true or false"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            wrong()


def test_a_beamformer_gets_the_positions_that_it_names_and_has_not_bound():
    seen = {}

    def beams(h, scenario, rx_positions, tx_positions=None):
        seen.update(tx=tx_positions, rx=rx_positions)
        return 0 * h

    env = gym.make(ID, beamforming=beams, initial_layout="random").unwrapped
    env.reset(seed=0)
    assert seen["tx"].tolist() == [env.tx_positions.tolist()]
    assert seen["rx"].tolist() == [env.rx_positions.tolist()]
    seen.clear()
    score(
        env.channel,
        Scenario(beamforming=torch.no_grad()(beams)),
        env.tx_positions,
        env.rx_positions,
    )
    assert seen["tx"].tolist() == [env.tx_positions.tolist()]
    Scenario(beamforming=functools.wraps(beams)(lambda h, scenario: beams(h, scenario, None)))
    bound = Scenario(beamforming=functools.partial(beams, tx_positions="mine"))
    score(env.channel, bound, env.tx_positions, env.rx_positions)
    assert (seen["tx"], seen["rx"].shape) == ("mine", (1, 4, 2))
