import csv
from pathlib import Path

import numpy as np
import pytest

import ma_gym
from agents.movable import _training
from agents.movable._weights import load_weights

SETTINGS = {"num_antennas": 4, "num_users": 2, "noise_power_dbm": 25, "max_episode_steps": 10}
TRAIN = "train --quiet --validation-episodes 8 --out run " + " ".join(
    f"--set {name}={value}" for name, value in SETTINGS.items()
)


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setattr(_training, "_ROUNDS", 3)
    monkeypatch.setattr(_training, "_LESSONS", 2)


@pytest.mark.parametrize(
    "options",
    [
        "--steps 10000",
        "--steps 20000 --network mlp",
        "--algorithm sac --steps 2500",
        "--algorithm td3 --steps 2500",
        "--algorithm es --steps 20000",
        "--algorithm bc --teacher oracle --demonstrations 30",
        "--algorithm bc --teacher search,restarts=0 --demonstrations 30 --steps 3200",
    ],
)
def test_each_algorithm_learns(cli, options):
    status, output, _ = cli(f"{TRAIN} {options}")
    assert status == 0
    assert "% of the oracle" in output
    evaluation = ma_gym.evaluate(["run", "hold"], reference="hold", verbose=False, **SETTINGS)
    gain = evaluation.summary["run"]["final_wsr_difference"]
    assert gain["mean"] > max(gain["ci95"], 0.3)
    assert list(Path("run/tensorboard").glob("events.*"))
    assert Path("run/curve.png").exists()


@pytest.mark.parametrize("options", ["--steps 9600", "--algorithm es --steps 7680"])
def test_an_interrupted_run_resumes_to_the_same_weights(cli, monkeypatch, options):
    assert cli(f"{TRAIN} {options}")[0] == 0
    Path("run").rename("whole")
    save = _training.save_checkpoint

    def interrupt_after_round_one(folder, model, envs, standing):
        if len(standing.curve) == 3:
            raise KeyboardInterrupt
        save(folder, model, envs, standing)

    monkeypatch.setattr(_training, "save_checkpoint", interrupt_after_round_one)
    assert cli(f"{TRAIN} {options}")[0] != 0
    monkeypatch.setattr(_training, "save_checkpoint", save)
    assert cli(f"{TRAIN} {options}")[0] == 0
    curves, weights = [], []
    for folder in Path("whole"), Path("run"):
        with (folder / "curve.csv").open() as file:
            curves.append([(row["steps"], row["mean"]) for row in csv.DictReader(file)])
        weights.append(load_weights(folder / "agent.npz")[1])
    assert curves[0] == curves[1]
    np.testing.assert_equal(*weights)
    assert "different run" in cli(f"{TRAIN} {options} --seed 1")[2]


def test_an_mlp_refuses_another_scenario(cli):
    cli(f"{TRAIN} --network mlp --steps 1")
    status, _, errors = cli("evaluate --policy run")
    assert status == 2
    assert "needs num_antennas=4, not 16" in errors
