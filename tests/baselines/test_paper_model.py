"""What is made for the paper's model keeps fixed users still, and refuses any other model."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import ma_gym

SMALL = {"num_antennas": 4, "num_users": 3}
FIXED = SMALL | {"fixed_users": (1,), "initial_layout": "random"}


class Flat:
    def matrix(self, tx, rx):
        return np.ones((len(tx), len(rx)))


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ({"link": "uplink"}, "not for link='uplink'"),
        ({"antennas_per_user": 2}, "not for antennas_per_user=2"),
        ({"channels": [Flat()]}, "Flat has only a matrix"),
        ({"channels": lambda generator, scenario: Flat()}, "Flat has only a matrix"),
    ],
)
def test_another_model_is_refused_when_the_policy_is_made(problem, cause):
    env = gym.make("MovableAntenna-v0", **SMALL, **problem).unwrapped
    if callable(problem.get("channels")):  # what a sampler gives is not known sooner
        env.reset(seed=0)
    with pytest.raises(ValueError, match=cause):
        baselines.OraclePolicy(env)
    env.reset(seed=0)
    for solver in baselines.solve_bcd, baselines.upper_bound:
        with pytest.raises(ValueError, match=cause):
            solver(env.channel, env.scenario)


@pytest.mark.parametrize("accelerate", [False, True])
def test_both_back_ends_of_the_oracle_leave_a_fixed_user_alone(accelerate, draw_channel):
    channel, scenario = draw_channel(**SMALL), ma_gym.Scenario(**FIXED)
    start = np.array([[0.0, 0.0], [0.3, -0.4], [0.0, 0.0]])
    options = {"max_iterations": 6, "tolerance": 0, "accelerate": accelerate, "rx_positions": start}
    compiled, reference = (
        baselines.solve_bcd(channel, scenario, backend=backend, **options)
        for backend in ("numba", "reference")
    )
    assert compiled.history == pytest.approx(reference.history, rel=1e-6)
    for solution in compiled, reference:
        assert (solution.rx_positions != start).any(axis=1).tolist() == [True, False, True]


@pytest.mark.slow
def test_policies_on_pilots_gain_around_a_fixed_user():
    task = FIXED | {"env": "MovableAntennaPilots-v0", "max_episode_steps": 20}
    run = ma_gym.evaluate(["hold", "climb", "estimate"], episodes=3, verbose=False, **task)
    hold, *movers = np.reshape([row["final_wsr"] for row in run.episodes], (3, 3)).mean(axis=1)
    assert hold < min(movers)


def test_the_oracles_own_beams_on_ports_serve_the_sum_rate_under_any_objective(draw_channel):
    problem = SMALL | {"ports": (11, 11)}
    usual, fair = (
        baselines.solve_bcd(draw_channel(**SMALL), scenario, max_iterations=20, tolerance=0)
        for scenario in (
            ma_gym.Scenario(**problem),
            ma_gym.Scenario(objective="min_rate", **problem),
        )
    )
    assert np.array_equal(usual.beamformer, fair.beamformer)


def test_the_bound_is_refused_where_the_power_has_no_limit(draw_channel):
    scenario = ma_gym.Scenario(objective="least_power", target_rate=20)
    with pytest.raises(ValueError, match="no limit on the power"):
        baselines.upper_bound(draw_channel(), scenario)
