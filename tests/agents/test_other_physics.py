"""Agents, training and the torch model on any channel and link."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import ma_gym
from agents.movable import BatchedVecEnv, DifferentiableModel, EquivariantPolicy, load_agent
from agents.movable._learn.recipes import Recipe
from agents.movable._learn.scenarios import Scenarios
from agents.movable._train import training

SMALL = {"num_antennas": 4, "num_users": 2, "noise_power_dbm": 25, "max_episode_steps": 10}
LEAST_POWER = {"objective": "least_power", "target_rate": 2}
SHORT = "--steps 1280 --hyper num_envs=32 --hyper n_steps=10 --hyper batch_size=40"  # it learns
BRIEF = "--steps 80 --hyper num_envs=4 --hyper n_steps=10 --hyper batch_size=20"  # it only runs


class OnlyMatrix:
    """As a class, it is a sampler."""

    def __init__(self, generator, scenario):
        seed = int(generator.integers(2**30))
        self.matrix = ma_gym.draw_channels(1, seed, scenario=scenario)[0].matrix


@pytest.fixture
def train(cli, monkeypatch):
    """Trains into the folder "run", in two rounds."""
    monkeypatch.setattr(training, "_LEAST_LEARNING_ROUNDS", 2)

    def run(options, **problem):
        sets = " ".join(f"--set {name}={value}" for name, value in (SMALL | problem).items())
        status, *texts = cli(f"train --quiet --validation-episodes 4 --out run {sets} {options}")
        assert status == 0, texts
        return "".join(texts)

    return run


@pytest.mark.slow
@pytest.mark.parametrize("problem", [{"link": "uplink"}, {"antennas_per_user": 2}])
def test_ppo_beats_holding(train, problem):
    assert "the yardstick is search, since the oracle" in train(SHORT, **problem)
    run = ma_gym.evaluate(
        ["run", "hold"], episodes=10, reference="hold", verbose=False, **SMALL, **problem
    )
    gain = run.summary["run"]["final_wsr_difference"]
    assert gain["mean"] > max(gain["ci95"], 0.3)


@pytest.mark.slow
def test_training_takes_objects_from_a_sampler(tmp_path):
    scenarios = Scenarios("MovableAntenna-v0", SMALL | {"channels": OnlyMatrix, "fixed_users": [0]})
    recipe = Recipe.of(
        "ppo", "equivariant", 80, {"num_envs": 4, "n_steps": 10, "batch_size": 20},
        teacher="search", demonstrations=1, seed=0, validation_episodes=2,
    )  # fmt: skip
    with pytest.warns(UserWarning, match="the yardstick is search"):
        history = training.train(recipe, scenarios, training.Checks(), tmp_path / "run", 1, False)
    assert history.curve[-1]["steps"] == 80
    assert history.yardsticks["search"] > history.best["mean"] > history.curve[0]["mean"]


def test_validation_keeps_the_least_power_and_shows_it_in_dbm(train):
    output = train(f"{BRIEF} --yardstick hold", **LEAST_POWER)
    rows = list(csv.DictReader(Path("run/curve.csv").read_text().splitlines()))
    least = min(-float(row["mean"]) for row in rows)
    assert f"total power {least:.4g} dBm" in output
    run = ma_gym.evaluate("run", episodes=4, seed=500_000, verbose=False, **SMALL, **LEAST_POWER)
    assert abs(np.mean([row["final_objective"] for row in run.episodes])) == pytest.approx(least)


def test_a_missed_target_is_not_shown_as_a_power(train):
    output = train(f"{BRIEF} --yardstick hold", **LEAST_POWER, num_antennas=1)
    assert "the target rate is missed in 4 of the episodes" in output


@pytest.mark.parametrize(("antennas", "is_met"), [(4, True), (1, False)])
def test_the_batch_tells_whether_the_target_is_met(antennas, is_met):
    problem = SMALL | LEAST_POWER | {"num_antennas": antennas, "max_episode_steps": 2}
    envs = BatchedVecEnv(num_envs=2, seed=0, **problem)
    envs.reset()
    infos = [*envs.reset_infos]
    for _ in range(2):
        infos += envs.step(np.zeros((2, *envs.action_space.shape)))[-1]
    assert [info["target_met"] for info in infos] == [is_met] * 6


@pytest.mark.parametrize(
    ("agent", "problem"),
    [
        ("ppo", {"link": "uplink", "objective": "min_rate"}),
        ("learned", {"antennas_per_user": 2, "fixed_users": [1]}),
        ("tracker", {"antennas_per_user": 2, "user_speed": 0.05}),
    ],
)
def test_shipped_agents_play_with_a_note(agent, problem):
    run = ma_gym.evaluate([agent, "hold"], episodes=2, verbose=False, **SMALL, **problem)
    moving, holding = np.reshape([row["return"] for row in run.episodes], (2, 2)).mean(axis=1)
    assert moving > holding
    (note,) = [note for note in run.notes if "was trained for other settings" in note]
    assert all(f"{name}=" in note for name in problem.keys() - {"user_speed"})


def test_weights_for_one_users_entries_are_not_played_for_another(train):
    train(f"{BRIEF} --yardstick hold --network mlp", fixed_users=0)
    envs = BatchedVecEnv(num_envs=2, fixed_users=[0], **SMALL)
    PPO("MlpPolicy", envs).save("model.zip")
    same, other = (gym.make("MovableAntenna-v0", fixed_users=[k], **SMALL) for k in (0, 1))
    with pytest.warns(UserWarning, match="runs code"):
        load_agent("model.zip", same)
    load_agent("run", same)
    for agent in "run", "model.zip":
        with pytest.raises(ValueError, match=r"needs fixed_users=\(0,\), not \(1,\)"):
            load_agent(agent, other)
    with pytest.raises(ValueError, match="not those of the environment"):
        PPO(EquivariantPolicy, envs, policy_kwargs={"settings": other.unwrapped.settings})


@pytest.mark.parametrize("problem", [{"objective": "min_rate"}, LEAST_POWER])
def test_the_torch_model_gives_no_sum_rate_beams_for_another_objective(problem, draw_channel):
    channel, scenario = draw_channel(), ma_gym.Scenario(**problem)
    layout = [side[0] for side in ma_gym.random_layouts(scenario, 1, 0)]
    model = DifferentiableModel(channel, scenario)
    with pytest.raises(ValueError, match="has the sum rate's beams"):
        model(*layout)
    scored = ma_gym.score(channel, scenario, *layout)
    assert torch.allclose(
        model(*layout, scored.beamformer).user_rates, torch.tensor(scored.user_rates)
    )
