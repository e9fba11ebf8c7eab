"""What users stored with a release opens whole. The files in tests/samples are never rewritten."""

import dataclasses
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

import agents.movable
import baselines
import ma_gym

SAMPLES = Path(__file__).parent / "samples"
PACKAGES = {package.__name__: package for package in (ma_gym, baselines, agents.movable)}

STORED_RUNS = {
    "evaluate_v1": "evaluate --policy hold --policy random --episodes 2",
    "sweep_v1": "sweep --policy hold --over num_users=1,2 --episodes 1",
    "figures_v1": "figures --quick --episodes 1 --set num_users=1 --set noise_power_dbm=50",
    "figures_v2": "figures --quick --episodes 1 --set num_users=1 --set noise_power_dbm=50",
    "figures_v4": "figures --quick --episodes 1 --set num_users=1 --set noise_power_dbm=50",
    "evaluate_v3": "evaluate --env MovableAntennaPilots-v0 --episodes 2 --set max_episode_steps=3 "
    "--policy explorer --policy climb --policy learned --policy tracker",
}


def cells(path):
    words = re.split(r"[,\n]", path.read_text("utf-8"))
    return [float(word) if re.fullmatch(r"[-+\d][-+.e\d]*", word) else word for word in words]


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED_RUNS)
def test_stored_results_open_whole(cli, name):
    shutil.copytree(SAMPLES / name, "run")
    assert cli(f"{STORED_RUNS[name]} --out run")[0] == 0
    for stored in (SAMPLES / name).glob("*.csv"):  # the stored timings show that nothing ran again
        before, after = (cells(path) for path in (stored, Path("run", stored.name)))
        assert after == pytest.approx(before)
    summaries = [
        json.loads((folder / "summary.json").read_text("utf-8"))
        for folder in (SAMPLES / name, Path("run"))
    ]
    assert summaries[0].keys() <= summaries[1].keys()


STORED_TRAINING = (
    "train --steps 40 --validation-episodes 2 --hyper width=2 --hyper num_envs=2 "
    "--hyper n_steps=10 --hyper batch_size=20 --set max_episode_steps=10 --set noise_power_dbm=30"
)


def test_a_stored_agent_acts_and_its_checkpoint_resumes(cli):
    shutil.copytree(SAMPLES / "train_v1", "run")
    stored = {"episodes": 2, "seed": 500_000, "max_episode_steps": 10, "noise_power_dbm": 30}
    rate = ma_gym.evaluate("run", verbose=False, **stored).summary["run"]["final_wsr"]["mean"]
    curve = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1)
    assert rate == pytest.approx(curve[:, 2].max(), rel=1e-5)
    assert cli(f"{STORED_TRAINING} --out run")[0] == 0
    np.testing.assert_array_equal(np.loadtxt("run/curve.csv", delimiter=",", skiprows=1), curve)


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["train_v2", "train_v4"])
def test_a_training_folder_knows_its_channels_and_a_report_says_that_it_cannot_name_them(
    cli, sample
):
    shutil.copytree(SAMPLES / sample, "run")
    shutil.copytree(SAMPLES / "own_v1", "own")
    command = "train --steps 20 --hyper width=2 --hyper num_envs=2 --hyper n_steps=5 --out run "
    command += "--hyper batch_size=10 --set num_antennas=2 --set num_users=2 "
    command += "--set max_episode_steps=5 --channels own/a.npz --validation-channels own/"
    assert cli(f"{command}b.npz")[0] == 0
    assert cells(Path("run/curve.csv")) == cells(SAMPLES / sample / "curve.csv")
    assert "data of validation changed" in cli(f"{command}a.npz")[2]
    assert cli("report run --out paper")[0] == 0
    statement = Path("paper/statement.md").read_text("utf-8")
    assert "--validation-channels '<2 channels, sha256" in statement
    assert "--set 'channels=<4 channels, sha256" in statement
    assert "for each name in angle brackets" in statement


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:EquivariantPolicy cannot honour net_arch")
def test_released_pickles_and_zips_open_whole():
    folder = SAMPLES / "own_v1"
    objects = pickle.loads((folder / "objects.pkl").read_bytes())
    then = json.loads((folder / "objects.json").read_text("utf-8"))
    for name, shape in ("env", 8), ("envs", (2, 8)), ("batched", (2, 8)):
        assert objects[name].step(np.ones(shape))[1] == pytest.approx(then[name])
    assert objects["envs"].get_attr("channel") == objects["envs"].call("estimated_channel")
    assert str(objects["evaluation"]) == then["table"]
    assert objects["solution"].scenario == objects["scenario"]
    assert (objects["channel"].num_users, len(objects["pool"])) == (2, 2)
    for name, policy in objects["policies"].items():
        action = policy.predict(policy.env.reset(seed=1)[0])[0]
        assert action == pytest.approx(then["actions"][name], abs=1e-5)
    model = PPO.load(folder / "equivariant.zip")
    policies = objects["policies"] | {"model": model}
    run = ma_gym.evaluate(policies, episodes=1, num_antennas=2, num_users=2, verbose=False)
    assert run.summary["model"]["final_wsr"] == run.summary["zip"]["final_wsr"]
    assert not run.failures


def test_pickles_of_own_problems_and_of_pilots_go_on_where_they_stopped():
    objects = pickle.loads((SAMPLES / "own_v2" / "objects.pkl").read_bytes())
    then = json.loads((SAMPLES / "own_v2" / "objects.json").read_text("utf-8"))
    for name, (policy, observation) in objects["policies"].items():
        reward = policy.env.step(policy.predict(observation)[0])[1]
        assert reward == pytest.approx(then["rewards"][name], rel=1e-4), name
    for name, env in objects["envs"].items():
        reward = env.step(np.ones(env.action_space.shape))[1]
        assert reward == pytest.approx(then["rewards"][name]), name
    team = objects["team"]
    rewards = team.step({agent: np.ones(team.action_space(agent).shape) for agent in team.agents})[
        1
    ]
    assert rewards == pytest.approx(then["team"])
    assert str(objects["sweep"]) == then["table"]
    rate = objects["model"](*objects["layout"]).weighted_sum_rate
    assert rate.item() == pytest.approx(objects["score"].value)


@pytest.mark.parametrize("sample", ["own_v3/envs.pkl", "envs_v1.pkl"])
def test_pickled_environments_of_every_task_go_on_where_they_stopped(sample):
    for env, rewards in pickle.loads((SAMPLES / sample).read_bytes()):
        action = np.full(env.action_space.shape, 0.5)
        np.testing.assert_allclose([env.step(action)[1] for _ in rewards], rewards, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:loading .* runs code")
def test_a_zip_that_records_its_settings_is_scored_with_them():
    then = json.loads((SAMPLES / "own_v2" / "objects.json").read_text("utf-8"))
    settings = {"num_antennas": 2, "num_users": 2, "max_episode_steps": 3}
    run = ma_gym.evaluate(SAMPLES / "own_v2" / "position.zip", verbose=False, **settings)
    (figures,) = run.summary.values()
    assert (figures["action"], figures["observation"]) == ("position", "channel")
    assert figures["final_wsr"]["mean"] == pytest.approx(then["zip"], rel=1e-5)


@pytest.mark.parametrize("sample", ["modules_v1.txt", "modules_v2.txt"])
def test_every_public_name_unpickles_from_its_released_module(sample):
    for line in (SAMPLES / sample).read_text("utf-8").splitlines():
        package, module, name = line.split()
        reference = f"c{module}\n{name}\n.".encode()  # a pickle of the class or function itself
        assert pickle.loads(reference) is getattr(PACKAGES[package], name)


VARIED_TRAINING = (
    "train --network adaptive --set observation=lookahead --steps 60 --validation-episodes 4 "
    "--hyper width=2 --hyper num_envs=2 --hyper n_steps=5 --hyper batch_size=10 "
    "--set max_episode_steps=5 --set num_antennas=2 --vary num_users=1,2 --yardstick gradient"
)


@pytest.mark.slow
def test_a_run_across_scenarios_resumes_to_its_released_result_and_is_reported(cli):
    shutil.copytree(SAMPLES / "varied_v2", "run")
    stopped = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1)
    assert cli(f"{VARIED_TRAINING} --out run")[0] == 0
    now, then = (np.loadtxt(f"run/{n}.csv", delimiter=",", skiprows=1) for n in ("curve", "whole"))
    assert len(now) > len(stopped)
    assert now[:, 2] == pytest.approx(then[:, 2], rel=1e-4)
    assert cli("report run --out paper")[0] == 0
    assert "--vary num_users=1,2" in Path("paper/statement.md").read_text("utf-8")


@pytest.mark.parametrize("sample", ["evolution_v1", "evolution_v2"])
def test_a_released_checkpoint_of_evolution_resumes_to_the_released_result(cli, sample):
    shutil.copytree(SAMPLES / sample, "run")
    command = "train --algorithm es --steps 240 --hyper num_envs=8 --hyper pairs=2 --hyper width=2 "
    command += "--validation-episodes 2 --set num_antennas=2 --set num_users=2 "
    assert cli(f"{command} --set max_episode_steps=5 --out run")[0] == 0
    now, then = (
        np.loadtxt(f"run/{name}.csv", delimiter=",", skiprows=1)[:, 2]
        for name in ("curve", "whole")
    )
    assert now == pytest.approx(then, rel=1e-5)


def test_a_solution_of_version_3_opens_whole():
    solution = ma_gym.load_solution(SAMPLES / "solution_v3.npz")
    scenario, objective = solution.scenario, solution.scenario.objective
    assert (scenario.antennas_per_user, scenario.fixed_users) == (2, (1,))
    assert (objective.name, objective.unit, objective.minimize) == ("gap", "bit/s/Hz", True)
    plain = dataclasses.replace(scenario, objective="weighted_sum_rate")
    layout = solution.tx_positions, solution.rx_positions, solution.beamformer
    rates = ma_gym.score(solution.channel, plain, *layout).user_rates
    assert rates == pytest.approx(solution.user_rates)


def test_a_stored_run_on_objects_with_missed_targets_opens_whole_and_resumes(cli):
    shutil.copytree(SAMPLES / "power_v4", "run")
    shutil.copy(SAMPLES / "power_v4_channels.txt", "waves.py")
    stored = json.loads(Path("run/summary.json").read_text("utf-8"))
    run = ma_gym.load_run("run")
    assert (stored["format_version"], stored["objective"]) == (3, run.objective)
    for label, figures in stored["results"].items():
        assert run.summary[label]["missed"] == figures["missed"]
        assert run.summary[label]["final_objective"] == pytest.approx(figures["final_objective"])
    command = "evaluate --policy hold --policy random --episodes 3 --channels waves.py:channels "
    command += "--set num_antennas=2 --set num_users=2 --set max_episode_steps=2 "
    assert cli(f"{command} --set objective=least_power --set target_rate=2 --out run")[0] == 0
    assert cells(Path("run/episodes.csv")) == cells(SAMPLES / "power_v4/episodes.csv")


@pytest.mark.slow
def test_a_stored_run_of_schemes_has_its_final_states_and_histories(cli):
    shutil.copytree(SAMPLES / "schemes_v4", "run")
    run = ma_gym.load_run("run")
    scenario = ma_gym.Scenario(num_antennas=2, num_users=2, beamforming="zf")
    ends = run.final_states["alternating,beamforming=zf"]
    channels = ma_gym.draw_channels(2, scenario=scenario)
    scored = ma_gym.score(channels, scenario, ends.tx_positions, ends.rx_positions)
    assert scored.user_rates == pytest.approx(ends.user_rates, abs=1e-9)
    assert cli("report run --out paper")[0] == 0
    curves = Path("paper/figure_convergence.csv").read_text("utf-8")
    assert "alternating" in curves
    assert "search" in curves


def test_a_solution_of_version_2_opens_whole():
    solution = ma_gym.load_solution(SAMPLES / "solution_v2.npz")
    assert (solution.scenario.tx_region, solution.scenario.ports) == ((3, 0), (13, 1))
    assert solution.scenario.objective.name == "least_rate"
    plain = dataclasses.replace(solution.scenario, objective="weighted_sum_rate")
    result = ma_gym.score(solution.channel, plain, solution.tx_positions, solution.rx_positions)
    assert result.feasible
    assert result.beamformer == pytest.approx(solution.beamformer)
