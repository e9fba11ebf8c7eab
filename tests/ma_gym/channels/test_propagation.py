"""Any object with `matrix` is a channel, in `score` and in the environments."""

import copy
import dataclasses
import pickle
from types import SimpleNamespace
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.interpolate import RegularGridInterpolator

import ma_gym
from ma_gym import Channel, Scenario, score

ID = "MovableAntenna-v0"
SMALL = {"num_antennas": 5, "num_users": 3}
(PLAIN,) = ma_gym.draw_channels(1, **SMALL)


class Wrapped:
    def __init__(self, channel=PLAIN):
        self.channel = channel

    def matrix(self, t, r):
        h = self.channel.matrix(t, r)
        t[:] = r[:] = np.nan  # the positions are its own to change
        return h


class Batched(Wrapped):
    calls = 0

    def matrices(self, t, r):
        self.calls += 1
        return [self.channel.matrix(*layout) for layout in zip(t, r, strict=True)]


class BehindWall(Channel):
    def matrix(self, tx_positions, rx_positions):
        return 0.1 * super().matrix(tx_positions, rx_positions)


class WithTarget(Channel):
    target = 0.0


def paths(channel):
    return channel.tx_directions, channel.rx_directions, channel.path_gains


SETTINGS = [
    {},
    {"beamforming": "zf", "weights": (1, 0, 2)},
    {"beamforming": "rzf", "ports": (11, 6)},
    {"beamforming": "mrt", "movement": "planar"},
    {"tx_region": (4, 0), "rx_region": (0, 2)},
    {"link": "uplink"},
    {"objective": "min_rate", "fixed_users": [1]},
    {"antennas_per_user": 2},
]


@pytest.mark.parametrize("kind", [Wrapped, Batched])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_wrapped_channel_scores_as_the_plain_one(kind, settings):
    scenario = Scenario(**SMALL | settings)
    tx, rx = ma_gym.random_layouts(scenario, 6, 0)
    tx[0], rx[1] = 9 * tx[0], 9 * rx[1]  # infeasible
    tx[2], rx[2] = ma_gym.repair(scenario, 9 * tx[2], 9 * rx[2])  # on the edges
    given = 0.9 * score(PLAIN, scenario, tx + 0.05, rx).beamformer
    given[3] *= 2
    for beams in None, given:
        plain, wrapped = (score(c, scenario, tx, rx, beams) for c in (PLAIN, kind()))
        for name in "value", "user_rates", "channel_matrix":
            assert getattr(wrapped, name) == pytest.approx(getattr(plain, name), abs=1e-9)
        assert wrapped.feasible.tolist() == plain.feasible.tolist()
        assert wrapped.tx_slope == pytest.approx(plain.tx_slope, abs=1e-4)
        assert wrapped.rx_slope == pytest.approx(plain.rx_slope, abs=1e-4)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_wrapped_channel_plays_the_plain_ones_episode(settings):
    settings = SMALL | settings | {"observation": "lookahead", "movement_cost": 0.1, "max_step": 1}
    plain, wrapped = (gym.make(ID, channels=c, **settings) for c in (PLAIN, Wrapped()))
    assert wrapped.reset(seed=0)[0] == pytest.approx(plain.reset(seed=0)[0], abs=1e-4)
    plain.action_space.seed(0)
    for _ in range(2):
        action = plain.action_space.sample()
        (seen, reward, *_), (expected, its_reward, *_) = wrapped.step(action), plain.step(action)
        assert seen == pytest.approx(expected, abs=1e-4)
        assert reward == pytest.approx(its_reward, abs=1e-9)
    assert isinstance(wrapped.unwrapped.channel, Wrapped)
    assert wrapped.unwrapped.beamformer == pytest.approx(plain.unwrapped.beamformer, abs=1e-6)


def test_matrices_serves_a_batch_in_one_call():
    channel, scenario = Batched(), Scenario(**SMALL)
    score(channel, scenario, *ma_gym.random_layouts(scenario, 50, 0), slopes=False)
    assert channel.calls == 1


def test_an_overridden_matrix_is_used():
    scenario = Scenario(**SMALL)
    layout = ma_gym.random_layouts(scenario, 2, 0)
    quieter = score(PLAIN, dataclasses.replace(scenario, max_power_dbm=10), *layout).value
    walled = pickle.loads(pickle.dumps(BehindWall(*paths(PLAIN))))
    assert score(walled, scenario, *layout).value == pytest.approx(quieter, abs=1e-9)
    mixed = score([walled, PLAIN], scenario, *layout).value
    assert mixed == pytest.approx([quieter[0], score(PLAIN, scenario, *layout).value[1]], abs=1e-9)


def test_the_observed_channel_has_a_mean_power_of_one_at_the_start():
    env = gym.make(ID, channels=[BehindWall(*paths(PLAIN))], observation="channel", **SMALL)
    start = {"rx_positions": np.full((3, 2), 0.3)}
    parts = env.unwrapped.split_observation(env.reset(seed=0, options=start)[0])
    assert np.mean(np.sum(parts["channel"] ** 2, axis=-1)) == pytest.approx(1, rel=1e-6)


class Coupled(NamedTuple):
    """A tuple, whose rows depend on all antennas, and which answers with a tensor."""

    strength: float

    def matrix(self, tx, rx):
        coupling = np.eye(len(tx)) + self.strength * np.sinc(
            np.linalg.norm(tx[:, None] - tx, axis=2)
        )
        return torch.tensor(np.linalg.solve(coupling, PLAIN.matrix(tx, rx)))


def test_slopes_take_in_what_an_antenna_does_to_the_others():
    scenario, channel = Scenario(**SMALL, tx_region=1.5, link="uplink"), Coupled(0.5)
    (tx,), (rx,) = ma_gym.random_layouts(scenario, 1, 0)
    direction = np.random.default_rng(0).normal(size=tx.shape)
    ahead, behind = score(
        channel, scenario, [tx + 1e-5 * direction, tx - 1e-5 * direction], rx
    ).value
    along = np.sum(score(channel, scenario, tx, rx).tx_slope * direction)
    assert along == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)
    assert gym.make(ID, channels=channel, **SMALL).reset(seed=0)[1]["weighted_sum_rate"] > 0


def test_a_table_that_ends_with_the_region_is_never_read_past_it():
    axis = np.linspace(-1, 1, 9)
    table = RegularGridInterpolator((axis, axis), np.random.default_rng(0).normal(size=(9, 9)))

    class Measured:
        def matrix(self, tx, rx):
            return np.outer(table(tx), table(rx))

    env = gym.make(
        ID, channels=Measured(), tx_region=2, max_step=2, observation="lookahead", **SMALL
    )
    env.reset(seed=0)
    for sign in 1, -1:
        env.step(np.full(env.action_space.shape, sign))
        assert np.abs(env.unwrapped.rx_positions).max() == 1


def test_a_region_of_kilometres_needs_a_channel_without_paths():
    class Pinch:
        def matrix(self, tx, rx):
            distances = np.hypot(tx[:, :1] - 30_000, 300)
            return 300 * np.exp(2j * np.pi * distances) / distances

    far = {"num_antennas": 1, "num_users": 1, "tx_region": (100_000, 0), "movable": "tx"}
    env = gym.make(ID, channels=Pinch(), max_step=100_000, **far)
    env.reset(seed=0)
    assert env.step(np.array([0.3]))[1] == pytest.approx(np.log2(1 + 10**1.5))
    (plain,) = ma_gym.draw_channels(1, num_users=1)
    for refused in (
        lambda: gym.make(ID, **far),
        lambda: gym.make(ID, channels="city", **far),
        lambda: env.reset(options={"channel": plain}),
        lambda: score(plain, Scenario(**far), [[0, 0]], [[0, 0]]),
    ):
        with pytest.raises(ValueError, match=r"tx_region=.* past the limit of 1,000"):
            refused()


class Faulty:
    def __init__(self, change):
        self.change = change

    def matrix(self, tx, rx):
        return self.change(PLAIN.matrix(tx, rx))


class Stale(Batched):
    def matrix(self, t, r):
        return 2 * super().matrix(t, r)


NOISE = np.random.default_rng(0)
FAULTS = [
    (Faulty(lambda h: h.T), r"Faulty.matrix has shape \(3, 5\); it must have shape \(5, 3\)"),
    (Faulty(lambda h: h * np.nan), "Faulty.matrix holds NaN"),
    (Faulty(lambda h: None), "Faulty.matrix must hold numbers"),
    (Faulty(lambda h: h * 1e200), "SNR is .* past the limit"),
    (Faulty(lambda h: h * NOISE.normal()), "Faulty.matrix gave two different H"),
    (Stale(), "Stale.matrices and Stale.matrix give different H"),
    (object(), "an object with a method matrix"),
]


@pytest.mark.parametrize(("channel", "message"), FAULTS)
def test_a_faulty_channel_is_named_and_changes_nothing(channel, message):
    env, twin = gym.make(ID, **SMALL), gym.make(ID, **SMALL)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match=message):
        env.reset(options={"channel": channel})
    action = np.ones(env.action_space.shape)
    assert env.step(action)[1] == twin.step(action)[1]
    assert env.reset()[0].tolist() == twin.reset()[0].tolist()


def test_a_matrix_that_fails_in_a_step_takes_back_the_step_of_the_whole_batch():
    channel = Faulty(lambda h: h)
    envs = gym.make_vec(ID, 2, **SMALL)
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": np.array([False, True]), "channel": channel})
    twin = copy.deepcopy(envs)
    actions = np.ones(envs.action_space.shape)
    channel.change = lambda h: h * np.inf
    with pytest.raises(ValueError, match="holds NaN or infinity"):
        envs.step(actions)
    channel.change = lambda h: h
    for ours, theirs in zip(envs.step(actions)[:2], twin.step(actions)[:2], strict=True):
        assert ours.tolist() == theirs.tolist()


@pytest.mark.parametrize(
    "setting",
    [
        {"user_speed": 0.1},
        {"fading_correlation": 0.9},
        {"csi_error": 0.1},
        {"angle_error": 0.1},
        {"pilot_snr_db": 10.0},
        {"normalize_gains": True},
        {"observation": "full"},
        {"observation": "pilots"},
    ],
    ids=str,
)
def test_what_needs_paths_is_refused_by_name(setting):
    message = f"{next(iter(setting))}=.* needs a channel's paths, and Wrapped has only a matrix"
    with pytest.raises(ValueError, match=message):
        gym.make(ID, channels=[PLAIN, Wrapped()], **SMALL, **setting)
    with pytest.raises(ValueError, match=message):
        gym.make(ID, channels=lambda *_: Wrapped(), **SMALL, **setting).reset()


def either_kind(generator, scenario):
    (channel,) = ma_gym.draw_channels(1, int(generator.integers(99)), num_users=3, num_tx_paths=2)
    return [channel, Wrapped(channel), PLAIN][generator.integers(3)]


def strongest(states):
    return states.user_rates.max(axis=1)


@pytest.mark.parametrize("settings", [{}, {"link": "uplink"}, {"objective": strongest}])
def test_a_batch_may_mix_both_kinds_and_goes_on_after_pickling(settings):
    settings = (
        SMALL | settings | {"channels": either_kind, "max_episode_steps": 2, "reward": "gain"}
    )
    envs = gym.make_vec(ID, 6, autoreset_mode="SameStep", **settings)
    singles = [gym.make(ID, **settings) for _ in range(6)]
    envs.reset(seed=0)
    assert {type(channel) for channel in envs.get_attr("channel")} == {Channel, Wrapped}
    for i, env in enumerate(singles):
        env.reset(seed=i)
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, *envs.action_space.shape)):
        observations, rewards, *_ = envs.step(actions)
        envs = pickle.loads(pickle.dumps(envs))
        for i, env in enumerate(singles):
            observation, reward, _, truncated, _ = env.step(actions[i])
            observation = env.reset()[0] if truncated else observation
            assert observations[i] == pytest.approx(observation, abs=1e-6)
            assert rewards[i] == pytest.approx(reward, abs=1e-9)
            assert envs.get_attr("beamformer")[i] == pytest.approx(env.unwrapped.beamformer)


@pytest.mark.parametrize("settings", [{}, {"link": "uplink"}, {"csi_error": 0.1}], ids=str)
def test_an_objective_gets_each_states_own_channel(settings):
    channels = [WithTarget(*paths(channel)) for channel in ma_gym.draw_channels(3, **SMALL)]
    for i, channel in enumerate(channels):
        channel.target = float(i)

    def target(states):
        for channel, *layout, h in zip(
            states.channels, states.tx_positions, states.rx_positions, states.channel_matrix,
            strict=True,
        ):  # fmt: skip
            assert channel.matrix(*layout) == pytest.approx(h, abs=1e-9)
        return [getattr(channel, "target", -1) for channel in states.channels]

    settings = SMALL | settings | {"objective": target}
    envs = gym.make_vec(ID, 8, channels=pickle.loads(pickle.dumps(channels)), **settings)
    _, infos = envs.reset(seed=0)
    assert infos["objective"].tolist() == [c.target for c in envs.get_attr("channel")]
    assert gym.make(ID, user_speed=0.1, **settings).reset(seed=0)[1]["objective"] == -1
    scenario = envs.unwrapped.scenario
    layouts = ma_gym.random_layouts(scenario, 3, 0)
    assert score(channels, scenario, *layouts).value.tolist() == [0, 1, 2]
    assert score(channels[2], scenario, *layouts).value.tolist() == [2, 2, 2]


class WithSlot(Channel):
    __slots__ = ("target",)


@pytest.mark.parametrize("kind", [WithTarget, WithSlot])
@pytest.mark.parametrize(
    "setting",
    [{"csi_error": 0.1}, {"angle_error": 0.1}, {"user_speed": 0.1}, {"normalize_gains": True}],
    ids=str,
)
def test_changed_paths_keep_the_attributes_of_their_channel(kind, setting):
    channel = kind(*paths(PLAIN))
    channel.target = 7
    env, plain = (
        gym.make(ID, channels=[one], **SMALL, **setting).unwrapped
        for one in (copy.deepcopy(channel), PLAIN)
    )
    for one in env, plain:
        one.reset(seed=0)
        one.step(np.zeros(one.action_space.shape))
    assert (env.channel.target, env.estimated_channel.target) == (7, 7)
    assert (env.channel, env.estimated_channel) == (plain.channel, plain.estimated_channel)
    assert env.estimated_channel != PLAIN
    assert ma_gym.draw_channels(1, channels=[channel], **SMALL, **setting)[0].target == 7


def test_a_sampler_may_not_change_a_channel_that_it_has_returned():
    shared = [PLAIN]

    def redraw(generator, scenario):
        shared[0] = Channel(*paths(PLAIN)[:2], generator.normal() * PLAIN.path_gains)
        return SimpleNamespace(matrix=lambda tx, rx: shared[0].matrix(tx, rx))

    message = "the sampler redraw changed a channel that it had returned"
    with pytest.raises(ValueError, match=message):
        gym.make_vec(ID, 2, channels=redraw, **SMALL).reset(seed=0)
    with pytest.raises(ValueError, match=message):
        ma_gym.draw_channels(2, channels=redraw, **SMALL)
    same = Wrapped()
    assert ma_gym.draw_channels(2, channels=lambda *_: same, **SMALL) == [same, same]


class Learned(torch.nn.Module):
    """In single precision, with a gradient and a lazy conjugate."""

    def __init__(self):
        super().__init__()
        self.directions = torch.nn.Parameter(torch.tensor(PLAIN.tx_directions[:, 0]).float())

    def matrix(self, tx, rx):
        offsets = torch.tensor(tx[:, None] - rx, dtype=torch.float32)
        return torch.exp(2j * np.pi * (offsets * self.directions).sum(dim=2)).conj()


def test_a_torch_module_serves_in_a_list_and_has_usable_slopes():
    with pytest.raises(ValueError, match=r"Learned can be called.* put it in a list"):
        gym.make(ID, channels=Learned(), **SMALL).reset()
    assert gym.make(ID, channels=[Learned()], **SMALL).reset()[1]["weighted_sum_rate"] > 0
    directions, scenario = PLAIN.tx_directions[:, :1], Scenario(**SMALL)
    layouts = ma_gym.random_layouts(scenario, 5, 0)
    exact = score(Channel(directions, directions, np.ones((3, 1))), scenario, *layouts).tx_slope
    assert score(Learned(), scenario, *layouts).tx_slope == pytest.approx(exact, abs=2e-3)


def test_slopes_are_refused_for_a_matrix_that_does_not_repeat():
    scenario = Scenario(**SMALL)
    with pytest.raises(ValueError, match="gave two different H"):
        score(Faulty(lambda h: h * NOISE.normal()), scenario, *ma_gym.random_layouts(scenario, 1))
