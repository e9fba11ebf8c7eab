"""Each example runs as its reader would run it, and what it computes is checked."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, optimize

import ma_gym

ROOT = Path(__file__).parents[1]
NEAR_THE_ORACLE = ["numpy_optimizer", "scipy_optimizer", "agent_beamforming"]
OWN_PROBLEMS = ["line_of_ports", "proportional_fairness", "energy_efficiency"]
OTHER_PHYSICS = ["near_field", "pinching_antennas", "secrecy", "sensing", "fluid_multiple_access"]


def run(name, capsys):
    """What it prints, and the first figure of each column in each row of its table."""
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    output = capsys.readouterr().out
    assert not re.search("failed|not arrived", output)
    rows = [line for line in output.splitlines() if line.endswith(" ms")]
    return output, {row.split()[0]: [*map(float, re.findall(r"(\S+) ±", row))] for row in rows}


@pytest.mark.slow
@pytest.mark.parametrize("name", NEAR_THE_ORACLE)
def test_an_own_method_comes_near_the_oracle(name, capsys):
    own, oracle, *_ = run(name, capsys)[1].values()
    assert oracle[-1] == 100
    assert own[-1] > 97


@pytest.mark.slow
@pytest.mark.parametrize("name", OWN_PROBLEMS)
def test_on_an_own_problem_the_optimizers_pass_the_oracle(name, capsys):
    table = run(name, capsys)[1]
    assert sorted(table, key=lambda label: table[label][-1]) == [
        "hold",
        "oracle",
        "alternating",
        "search",
    ]


@pytest.mark.slow
def test_the_network_closes_most_of_the_gap_from_hold_to_the_oracle(capsys):
    network, oracle, hold = (row[0] for row in run("differentiable_model", capsys)[1].values())
    assert network - hold > 0.75 * (oracle - hold)


def test_the_many_agents_raise_their_rate(capsys):
    start, end = map(float, re.findall(r"\d+\.\d+", run("many_agents", capsys)[0]))
    assert end > start + 3


def names_of(example):
    return runpy.run_path(str(ROOT / "examples" / f"{example}.py"))


def episode(settings, seed):
    """The channel and the scenario of an episode, and a random layout."""
    env = ma_gym.MovableAntennaEnv(**settings)
    env.reset(seed=seed)
    (tx,), (rx,) = ma_gym.random_layouts(env.scenario, 1, seed)
    return env.channel, env.scenario, tx, rx


@pytest.fixture
def play(capsys, monkeypatch):
    """Runs an example. Gives what it prints, and a figure of each episode for each policy."""

    def played(name, figure):
        runs = []
        evaluate = ma_gym.evaluate

        def recorded(*arguments, **keywords):
            runs.append(evaluate(*arguments, **keywords))
            return runs[-1]

        monkeypatch.setattr(ma_gym, "evaluate", recorded)
        output, _ = run(name, capsys)
        (result,) = runs
        return output, {
            policy: np.array([row[figure] for row in result.episodes if row["policy"] == policy])
            for policy in result.summary
        }

    return played


@pytest.mark.slow
def test_in_the_near_field_moving_beats_a_sparse_array_and_that_a_compact_one(play):
    _, rates = play("near_field", "final_objective")
    assert (rates["search"] > rates["hold"]).all()
    assert rates["hold"].mean() > rates["fpa"].mean() + 1


def test_far_away_the_spherical_waves_are_the_plane_waves_of_a_channel():
    direction, distance = np.array([0.3, -0.4, np.sqrt(0.75)]), 1e7
    far = names_of("near_field")["SphericalWaves"](distance * direction[None])
    plane = ma_gym.Channel([[direction[:2]]], [[direction[:2]]], [[1 / (4 * np.pi * distance)]])
    tx, rx = np.random.default_rng(0).uniform(-3, 3, (5, 2)), np.array([[0.7, -0.2]])
    np.testing.assert_allclose(far.matrix(tx, rx), plane.matrix(tx, rx), rtol=1e-4)


@pytest.mark.slow
def test_three_pinches_reach_three_times_the_snr_of_one_above_the_user(play):
    _, rates = play("pinching_antennas", "final_wsr")
    example = names_of("pinching_antennas")
    rooms = ma_gym.draw_channels(len(rates["search"]), **example["problem"](3, 10, 100))
    metres = np.hypot([room.y * 3e8 / 28e9 for room in rooms], 3)
    snr_of_one = 1e10 * (3e8 / (4 * np.pi * 28e9 * metres)) ** 2
    assert rates["search"] == pytest.approx(np.log2(1 + 3 * snr_of_one), abs=0.02)
    assert (rates["search"] > rates["hold"]).all()


def test_a_pinchs_signal_is_delayed_in_the_waveguide_and_then_in_the_air():
    room, scenario, tx, rx = episode(names_of("pinching_antennas")["problem"](3, 10, 100), 0)
    in_air = np.linalg.norm(np.c_[tx, [280] * 3] - [room.x, room.y, 0], axis=1)  # 3 m are 280 λ
    gain = np.sum(np.exp(-2j * np.pi * (1.4 * tx[:, 0] + in_air)) / (4 * np.pi * in_air))
    expected = np.log2(1 + 1e10 / 3 * abs(gain) ** 2)
    assert ma_gym.score(room, scenario, tx, rx).value == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_moving_raises_the_secrecy_rate(play):
    output, rates = play("secrecy", "final_objective")
    assert "secrecy rate" in output
    assert (rates["search"] > rates["fpa"] + 0.5).all()


def test_the_secret_beam_reaches_the_secrecy_capacity_and_the_eavesdroppers_stay():
    settings = names_of("secrecy")["PROBLEM"]
    channel, scenario, tx, rx = episode(settings, 0)
    h = channel.matrix(tx, rx) * np.sqrt(scenario.max_power / scenario.noise_power)
    served, leaked = (np.eye(4) + part @ part.conj().T for part in (h[:, :1], h[:, 1:]))
    capacity = np.log2(linalg.eigvalsh(served, leaked).max())
    assert ma_gym.score(channel, scenario, tx, rx).value == pytest.approx(capacity)
    assert rx[0].any()
    assert not rx[1:].any()


@pytest.mark.slow
def test_moving_lowers_the_error_of_sensing(play):
    output, errors = play("sensing", "final_objective")
    assert "angle error" in output
    assert (errors["search"] < errors["hold"]).all()
    assert errors["search"].mean() < errors["fpa"].mean() / 3


@pytest.mark.parametrize("seed", range(4))
def test_the_sensing_bound_is_that_of_the_echos_fisher_information(seed):
    example = names_of("sensing")
    scene, scenario, tx, rx = episode(example["PROBLEM"], seed)
    result = ma_gym.score(scene, scenario, tx, rx)

    def echo(unknowns):
        angle, real, imaginary = unknowns
        steering = np.exp(2j * np.pi * tx[:, 0] * np.sin(angle))
        return ((real + 1j * imaginary) * steering * (steering @ result.beamformer[:, 0])).view(
            float
        )

    jacobian = optimize.approx_fprime([scene.target_angle, np.sqrt(scene.echo_gain), 0], echo)
    information = 2 * example["SNAPSHOTS"] * jacobian.T @ jacobian / scenario.noise_power
    bound = np.degrees(np.sqrt(np.linalg.inv(information)[0, 0]))
    assert -result.value == pytest.approx(bound, rel=1e-4)


@pytest.mark.parametrize("target_angle", [0.3, 0.301, 0.4, -0.9])
def test_no_beam_that_gives_the_rate_lights_the_target_better(target_angle):
    example = names_of("sensing")
    _, scenario, tx, rx = episode(example["PROBLEM"], 0)
    result = ma_gym.score(example["Scene"](0.3, target_angle, 1e-3), scenario, tx, rx)
    h = result.channel_matrix
    mixes = np.random.default_rng(0).standard_normal((50_000, 4)).view(complex)
    beams = mixes @ np.linalg.qr(h)[0].T  # in the plane of the user and the target
    beams *= np.sqrt(scenario.max_power) / np.linalg.norm(beams, axis=1, keepdims=True)
    at_user, at_target = np.abs(beams @ h.conj()).T ** 2
    gives_rate = np.log2(1 + at_user / scenario.noise_power) >= example["REQUIRED_RATE"]
    ours = abs(h[:, 1].conj() @ result.beamformer[:, 0]) ** 2
    assert result.user_rates[0] >= example["REQUIRED_RATE"] - 1e-9
    assert 0.97 * ours < at_target[gives_rate].max() <= ours


@pytest.mark.slow
def test_the_fluid_antenna_takes_the_port_of_the_best_sir(play):
    output, rates = play("fluid_multiple_access", "final_wsr")
    settings = names_of("fluid_multiple_access")["problem"](paths=32)
    channels = ma_gym.draw_channels(len(rates["search"]), **settings)
    ports = np.c_[np.linspace(-2, 2, 100), np.zeros(100)]
    powers = np.abs([channel.matrix(ports, np.zeros((3, 2))) for channel in channels]) ** 2
    sirs = np.max(powers[..., 0] / powers[..., 1:].sum(axis=2), axis=1)
    assert rates["search"] == pytest.approx(np.log2(1 + sirs), abs=1e-4)
    outages = np.array([np.mean(sirs < 10 ** (db / 10)) for db in (0, 5, 10)])
    assert f"search: outages of {outages}" in output


@pytest.mark.slow
def test_the_letter_has_each_figure_that_it_sets(cli, undrawn):
    letter = names_of("letter")
    for axis in letter["SWEEPS"].values():  # two points of each, with the scenario's power
        for values in axis.values():
            values[:] = values[0], values[2]
    letter["main"](episodes=1)
    included = re.findall(r"includegraphics\{(.*?)\}", Path("letter/letter.tex").read_text())
    assert [Path("letter", f"{name}.pdf").exists() for name in included] == [True] * 8
    for name in letter["SWEEPS"]:
        runs = ma_gym.load_run(f"letter/runs/{name}")
        assert not runs.failures
        assert "not arrived" not in str(runs)
        rates = {label: row["final_wsr"]["mean"] for label, row in runs[0].summary.items()}
        assert rates["search"] > max(rates["search,movable=tx"], rates["search,movable=rx"])
        assert min(rates["search,movable=tx"], rates["search,movable=rx"]) > rates["fpa"]
    assert len((ROOT / "examples" / "letter.py").read_text("utf-8").splitlines()) < 100


@pytest.mark.slow
def test_a_layout_for_many_draws_beats_a_fixed_array_on_others(capsys):
    printed = re.findall(r"(\S+) ± (\S+)", run("fading_draws", capsys)[0])
    (designed, error), (fixed, fixed_error) = np.array(printed, float)
    assert designed - error > fixed + fixed_error
    example = names_of("fading_draws")
    (site,) = ma_gym.draw_channels(
        1, scenario=example["SCENARIO"], channels="rician", channel_options=example["OPTIONS"]
    )
    gains = np.array([draw.path_gains for draw in example["fading_draws"](site, 500, 0)])
    assert (gains[..., 0] == site.path_gains[:, 0]).all()
    scattered = np.sum(np.abs(gains[..., 1:] / gains[..., :1]) ** 2, axis=2).mean()
    assert 1 / scattered == pytest.approx(example["RICIAN_FACTOR"], rel=0.05)


def test_no_example_is_left_out():
    tested = {
        *NEAR_THE_ORACLE,
        *OWN_PROBLEMS,
        *OTHER_PHYSICS,
        "differentiable_model",
        "many_agents",
        "letter",
        "fading_draws",
    }
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == tested


def test_the_readme_shows_an_example_as_it_is():
    source = (ROOT / "examples" / "numpy_optimizer.py").read_text("utf-8")
    body = source[source.index("    tx, rx =") : source.index("\n\n\nif __name__")]
    assert body in (ROOT / "README.md").read_text("utf-8")
