"""Tables, plots and files show an objective under its own name, unit and sign."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import ma_gym
from ma_gym._reports import plots
from ma_gym._reports.objectives import seeds_left_out

SMALL = {"num_antennas": 3, "num_users": 2, "max_episode_steps": 2, "verbose": False}
NAME = "=cost $x_1$ & 5%"


def cost(states):
    return 50 - states.weighted_sum_rate


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def beams_for(channel, scenario, scale=1.0):
    tx, rx = (side[0] for side in ma_gym.random_layouts(scenario, 1, seed=0))
    return tx, rx, scale * ma_gym.score(channel, scenario, tx, rx).beamformer


def test_a_minimised_objective_keeps_its_sign_name_and_unit_everywhere(tmp_path):
    objective = ma_gym.Objective(cost, name=NAME, unit="€_1", minimize=True)
    settings = SMALL | {"objective": objective, "episodes": 3, "out": tmp_path / "run"}
    run = ma_gym.evaluate(["hold", "gradient"], reference="hold", **settings)
    label = {"name": NAME, "unit": "€_1", "minimize": True}
    assert run.objective == ma_gym.load_run(tmp_path / "run").objective == label
    assert str(run).split("   ")[1].strip() == f"{NAME} (€_1)"
    for row in run.episodes:
        assert row["final_objective"] == pytest.approx(50 - row["final_wsr"])
        assert row["return"] < 0
    best = run.summary["gradient"]
    gain = best["final_wsr_difference"]["mean"]
    assert best["final_objective_difference"]["mean"] == pytest.approx(-gain)
    assert best["percent_of_reference"]["mean"] is None
    assert plots._worst_to_best(run, "final_objective") == ["hold", "gradient"]
    summary = json.loads((tmp_path / "run/summary.json").read_text("utf-8"))
    assert (summary["format_version"], summary["objective"]) == (3, label)
    first = rows_of(tmp_path / "run/episodes.csv")[0]
    assert (list(first)[2], first["objective_name"]) == ("final_objective", f"'{NAME}")

    paper = tmp_path / "paper"
    ma_gym.report(tmp_path / "run", paper, pools={"both": "*"}, verbose=False)
    assert r"=cost \$x\_1\$ \& 5\%" in (paper / "table_results.tex").read_text("utf-8")
    (pool,) = rows_of(paper / "table_training_seeds.csv")
    assert float(pool["best_run"]) == pytest.approx(best["final_objective"]["mean"])
    last_step = float(rows_of(paper / "figure_steps.csv")[-1]["objective"])
    assert last_step == pytest.approx(float(pool["final_objective"]), rel=1e-5)


@pytest.mark.parametrize("change", [{"name": "b"}, {"unit": "dB"}, {"minimize": True}, None])
def test_another_name_unit_or_direction_is_never_mixed_in(change, tmp_path):
    other = ma_gym.Objective(cost, **change) if change else cost
    settings = SMALL | {"policies": "hold", "episodes": 1}
    ma_gym.evaluate(objective=ma_gym.Objective(cost), out=tmp_path / "a", **settings)
    with pytest.raises(FileExistsError, match="the objective's"):
        ma_gym.evaluate(objective=other, out=tmp_path / "a", **settings)
    ma_gym.evaluate(objective=other, out=tmp_path / "b", seed=1, **settings)
    runs = [tmp_path / "a", tmp_path / "b"]
    with pytest.raises(ValueError, match="the objective's"):
        ma_gym.report(runs, tmp_path / "paper")
    with pytest.raises(ValueError, match="objective"):
        ma_gym.report(runs, tmp_path / "paper", over="objective", metric="final_objective")


@pytest.mark.slow
def test_a_missed_target_is_counted_and_is_in_no_mean(tmp_path):
    channels = ma_gym.draw_channels(10, num_users=2)

    def missing(hard):
        return lambda channel, scenario: beams_for(channel, scenario, 1 - 0.5 * (channel in hard))

    policies = {"never": missing([]), "once": missing(channels[:1]), "often": missing(channels[3:])}
    settings = SMALL | {"objective": "least_power", "target_rate": 2, "max_step": 9}
    run = ma_gym.evaluate(
        policies, episodes=10, reference="never", out=tmp_path / "run", **settings
    )
    assert [figures["missed"] for figures in run.summary.values()] == [0, 1, 7]
    scenario = ma_gym.Scenario(num_antennas=3, num_users=2, objective="least_power", target_rate=2)
    watts = [np.linalg.norm(beams_for(channel, scenario)[2]) ** 2 for channel in channels]
    dbm = pytest.approx(np.mean(10 * np.log10(watts[1:]) + 30))
    assert [f["final_objective"]["mean"] for f in run.summary.values()] == [dbm, dbm, None]
    differences = [f["final_objective_difference"]["mean"] for f in run.summary.values()]
    assert differences == [0, 0, None]
    assert (run.episodes[10]["target_met"], run.episodes[10]["final_objective"]) == (False, None)
    assert "once (1 of 10 missed)" in str(run)
    assert not any("serve the weighted sum rate" in note for note in run.notes)
    assert plots._worst_to_best(run, "final_objective") == ["often", "once", "never"]

    ma_gym.report(tmp_path / "run", tmp_path / "paper", verbose=False)
    rows = rows_of(tmp_path / "paper/table_results.csv")
    assert [(row["episodes"], row["missed"]) for row in rows] == [("9", n) for n in "017"]
    assert [float(row["final_objective"]) for row in rows[:2]] == [dbm, dbm]
    steps = [row["objective"] for row in rows_of(tmp_path / "paper/figure_steps.csv")]
    assert (float(steps[1]), steps[-1]) == (dbm, "")


def test_a_channel_on_which_no_policy_meets_the_target_counts_against_none():
    records = {seed: {"target_met": seed > 5} for seed in range(8)}
    assert seeds_left_out({"a": records, "b": records}) == set(range(6))
    assert seeds_left_out({"a": {0: {"target_met": False}}}) == set()


@pytest.mark.slow
def test_a_sweep_over_objectives_shows_each_its_own_and_shares_no_axis(cli):
    Path("mine.py").write_text(
        "import ma_gym\n"
        "loss = ma_gym.Objective(lambda s: 50 - s.weighted_sum_rate, name='loss', minimize=True)\n"
    )
    status, out, _ = cli(
        "sweep --policy hold --episodes 2 --set max_episode_steps=1 --set target_rate=1 "
        "--over objective=min_rate,least_power,mine.py:loss --out run"
    )
    assert status == 0
    assert all(text in out for text in ("least user rate (bit/s/Hz)", "(dBm)", "loss, lower is"))
    assert ma_gym.load_run("run")[2].episodes[0]["return"] < 0
    assert cli("report run --out paper --at objective=least_power")[0] == 0
    assert "final weighted sum rate" in Path("paper/table_sweep.md").read_text("utf-8")
    assert "total power (dBm)" in Path("paper/table_results.md").read_text("utf-8")
    assert "objective=min_rate,least_power,mine.py:loss" in Path("paper/statement.md").read_text(
        "utf-8"
    )
