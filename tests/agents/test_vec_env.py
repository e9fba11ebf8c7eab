import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from agents.movable import BatchedVecEnv
from baselines import SearchPolicy

ID = "ma_gym:MovableAntenna-v0"


@pytest.mark.parametrize("vec_class", [DummyVecEnv, SubprocVecEnv])
def test_it_behaves_like_stable_baselines_own(vec_class):
    ours, theirs = BatchedVecEnv(num_envs=2, seed=3), make_vec_env(ID, 2, 3, vec_env_cls=vec_class)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ends = 0
    for action in np.random.default_rng(0).uniform(-1, 1, (102, 2, 40)):
        (*mine, my_infos), (*other, other_infos) = ours.step(action), theirs.step(action)
        for a, b in zip(mine, other, strict=True):
            np.testing.assert_array_equal(a, b.astype(a.dtype))
        for a, b in zip(my_infos, other_infos, strict=True):
            assert a.keys() == b.keys()
            for name in a.keys() - {"episode"}:
                np.testing.assert_array_equal(a[name], b[name])
            if "episode" in a:
                ends += 1
                assert (a["episode"]["r"], a["episode"]["l"]) == pytest.approx(
                    (b["episode"]["r"], 50)
                )
    assert ends == 4
    theirs.close()


def test_each_environment_can_have_its_own_reset_options(draw_channel):
    envs, channel = BatchedVecEnv(num_envs=2, seed=0), draw_channel(9)
    envs.set_options([{}, {"channel": channel}])
    single = gym.make(ID)
    expected = [single.reset(seed=0)[0], single.reset(options={"channel": channel})[0]]
    np.testing.assert_array_equal(envs.reset(), expected)


@pytest.mark.filterwarnings("ignore:Evaluation environment is not wrapped")
def test_evaluate_policy_takes_our_policies():
    env = gym.make(ID)
    returns, lengths = evaluate_policy(SearchPolicy(env), env, 2, return_episode_rewards=True)
    assert lengths == [50, 50]
    assert min(returns) > 50 * 29
