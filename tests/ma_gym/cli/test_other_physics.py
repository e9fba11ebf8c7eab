"""The command line and the files, on other channels and links."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import baselines
import ma_gym

SMALL = "--set num_antennas=2 --set num_users=2 --set tx_region=1 --set rx_region=0.5"
SHORT = f"{SMALL} --set max_episode_steps=2 --episodes 1 --quiet"
MINE = """
import numpy as np

class Waves:
    def __init__(self, turn):
        self.turn = turn

    def matrix(self, tx, rx):
        return np.exp(1j * self.turn * (tx[:, :1] * np.arange(len(rx)) + rx[:, 1]))

def sampler(generator, scenario):
    return Waves(generator.uniform(1, 2))

def beams(h, scenario, tx_positions):
    return np.exp(1j * tx_positions[..., :1]) * np.ones(h.shape) / 2

one, several, number = Waves(1), [Waves(1), Waves(2)], 3
"""


@pytest.fixture(autouse=True)
def mine(cli):
    Path("mine.py").write_text(MINE)


@pytest.mark.parametrize(
    "flags",
    [
        "--set link=uplink --set fixed_users=0,1",
        "--set channels=mine.py:sampler --set beamforming=mine.py:beams",
        "--channels mine.py:one",
        "--channels mine.py:several",
    ],
)
def test_search_stands_in_for_the_oracle_by_default(cli, flags):
    status, out, _ = cli(f"evaluate {SHORT} {flags}")
    assert (status, "% of search" in out, "oracle" in out) == (0, True, False)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"evaluate {SHORT} --channels mine.py:number --out run", "mine.py:number is int"),
        (f"evaluate {SHORT} --channels mine.py:one --bound --out run", "bound needs"),
        ("solve --method search --channels mine.py:one --out s.npz", "Waves has only a matrix"),
        ("inspect mine.py:one", "names code"),
        ("bench --set link=uplink --out b.json", "the downlink"),
    ],
)
def test_what_needs_paths_is_refused_in_one_line_and_writes_nothing(cli, command, cause):
    status, _, errors = cli(command)
    assert (status, errors.count("\n"), cause in errors) == (2, 1, True)
    assert [path.name for path in Path().iterdir() if path.name != "__pycache__"] == ["mine.py"]


def test_a_settings_file_takes_the_new_settings_and_imports_nothing(cli):
    Path("a.toml").write_text('link = "Uplink"\nfixed_users = [1]\nobjective = "min_rate"\n')
    assert "least user rate" in cli(f"evaluate {SHORT} --policy hold --config a.toml")[1]
    Path("b.toml").write_text('channels = "mine.py:sampler"\n')
    assert "no such file" in cli(f"evaluate {SHORT} --policy hold --config b.toml")[2]


def test_solve_leads_with_the_power_in_dbm(cli):
    flags = "--set objective=least_power --set target_rate=2 --out s.npz"
    words = cli(f"solve --method search {SMALL} {flags}")[1].split()
    watts = np.linalg.norm(ma_gym.load_solution("s.npz").beamformer) ** 2
    assert (float(words[2]), words[3]) == (pytest.approx(10 * np.log10(watts) + 30, 1e-4), "dBm")


def spread(states):
    return np.ptp(states.user_rates, axis=1)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({}, 1),
        ({"objective": spread}, 2),
        ({"antennas_per_user": 2}, 3),
        ({"link": "uplink"}, 3),
        ({"fixed_users": (1,)}, 3),
        ({"objective": "min_rate"}, 3),
        ({"objective": ma_gym.Objective(spread, name="a", unit="b", minimize=True)}, 3),
    ],
)
def test_a_solution_comes_back_whole_from_the_lowest_version(changes, version, suffix):
    scenario = ma_gym.Scenario(num_antennas=2, num_users=2, movable="none", **changes)
    (channel,) = ma_gym.draw_channels(1, num_users=2)
    solution = baselines.solve_search(channel, scenario, restarts=0)
    ma_gym.save_solution(f"s{suffix}", solution)
    loaded = ma_gym.load_solution(f"s{suffix}")
    for name in "rx_positions", "beamformer", "user_rates":
        np.testing.assert_array_equal(getattr(loaded, name), getattr(solution, name))
    objective = loaded.scenario.objective
    if isinstance(scenario.objective, ma_gym.Objective):
        objective = dataclasses.replace(objective, function=spread)
    elif callable(objective):
        objective = spread
    assert dataclasses.replace(loaded.scenario, objective=objective) == scenario
    if suffix == ".npz":
        with np.load("s.npz") as file:
            assert file["format_version"] == version
            assert version == 3 or "link" not in json.loads(file["scenario"].item())


def test_a_channel_that_overrides_its_matrix_is_not_saved_as_its_paths():
    class Halved(ma_gym.Channel):
        def matrix(self, tx, rx):
            return super().matrix(tx, rx) / 2

    (plain,) = ma_gym.draw_channels(1)
    halved = Halved(plain.tx_directions, plain.rx_directions, plain.path_gains)
    solution = baselines.solve_search(halved, ma_gym.Scenario(movable="none"), restarts=0)
    saves = [(ma_gym.save_channels, halved), (ma_gym.save_channels, [plain, halved])]
    for save, value in *saves, (ma_gym.save_solution, solution):
        with pytest.raises(ValueError, match="Halved overrides"):
            save("s.npz", value)
    assert not Path("s.npz").exists()
