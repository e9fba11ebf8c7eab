import json
from pathlib import Path

import gymnasium as gym
import hypothesis
import numpy as np
import pytest

import ma_gym
from ma_gym.cli import main

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]

# Scenarios at the edges of the model, which every solver and environment must survive.
EDGES = {
    "one antenna": {"num_antennas": 1},
    "one user": {"num_users": 1},
    "more users than antennas": {"num_antennas": 2, "num_users": 5},
    "one path": {"num_tx_paths": 1, "num_rx_paths": 1},
    "not a square": {"num_antennas": 7, "movement": "planar"},
    "past one vector": {"num_antennas": 11, "num_users": 9, "num_tx_paths": 9, "num_rx_paths": 10},
    "zero weight": {"weights": (1, 0, 2, 1)},
    "-30 dB": {"noise_power_dbm": 60},
    "60 dB": {"noise_power_dbm": -30},
    "60 dB, crowded": {"noise_power_dbm": -30, "num_antennas": 3},
    "exact fit": {"num_antennas": 9, "tx_region": 1.0},
    "no spacing": {"min_distance": 0, "num_antennas": 5},
    "compact": {"initial_layout": "compact"},
    "a line": {"num_antennas": 5, "tx_region": (4, 0), "rx_region": (0, 2)},
    "a rectangle of cells": {"num_antennas": 5, "tx_region": (1.5, 4), "movement": "planar"},
    "silent user": {},
    "identical users": {},
    "identical users, 60 dB": {"noise_power_dbm": -30},
    "no signal at all": {},
}


def _draw_channel(seed=0, **settings):
    env = gym.make("MovableAntenna-v0", **settings | {"movable": "both", "movement": "general"})
    env.reset(seed=seed)
    return env.unwrapped.channel


@pytest.fixture(scope="session")
def draw_channel():
    return _draw_channel


@pytest.fixture(params=EDGES)
def edge(request):
    """A channel and a scenario."""
    channel = _draw_channel(3, **EDGES[request.param])
    tx, rx, gains = channel.tx_directions, channel.rx_directions, channel.path_response.copy()
    if request.param == "silent user":
        gains[1] = 0
    elif request.param == "no signal at all":
        gains[:] = 0
    elif request.param.startswith("identical users"):
        tx, rx, gains = (array[[0, 0, 2, 3]] for array in (tx, rx, gains))
    return ma_gym.Channel(tx, rx, gains), ma_gym.Scenario(**EDGES[request.param])


@pytest.fixture(scope="session")
def assert_feasible():
    """Checks the constraints from their definition, without the package's geometry."""

    def check(tx, rx, scenario):
        count, gap = scenario.num_antennas, scenario.min_distance
        side = np.broadcast_to(scenario.tx_region, 2)
        assert (np.abs(tx) <= side / 2 + 1e-9).all()
        assert (np.abs(rx) <= np.array(scenario.rx_region) / 2 + 1e-9).all()
        distances = np.linalg.norm(tx[:, None] - tx, axis=-1)[np.triu_indices(count, 1)]
        assert (distances >= gap - 1e-9).all()
        for array in np.split(rx, scenario.num_users):
            gaps = np.linalg.norm(array[:, None] - array, axis=-1)[np.triu_indices(len(array), 1)]
            assert (gaps >= gap - 1e-9).all()
        if scenario.ports:
            assert (distances > 1e-7).all()
            for along, length, ports in zip(tx.T, side, scenario.ports, strict=True):
                places = np.linspace(-length / 2, length / 2, ports) if ports > 1 else 0
                assert (np.abs(along[:, None] - places).min(axis=1) < 1e-9).all()
        if scenario.movement == "planar" and (scenario.ports or side[0] != side[1]):
            assert tx == pytest.approx(tx.clip(*scenario.tx_bounds), abs=1e-9)
        elif scenario.movement == "planar" and scenario.moves_tx:
            columns = int(np.ceil(np.sqrt(count)))
            pitch = (side + gap) / np.array([columns, np.ceil(count / columns)])
            inside = tx + side / 2 - pitch * [(m % columns, m // columns) for m in range(count)]
            assert (inside >= -1e-9).all()
            assert (inside <= pitch - gap + 1e-9).all()

    return check


@pytest.fixture(scope="session")
def outside_data():
    """Finds a file of outside test data, or skips the test."""

    def find(name, parse=False):
        path = ROOT.parent / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"the outside data ../shared/data/{name} is absent")
        return json.loads(path.read_text()) if parse else path

    return find


@pytest.fixture(scope="session")
def plain_loop():
    """The final rates of seeds 0, 1, ..., played by `make_act(env)(observation)` with no help."""

    def play(make_act, episodes=2, wrap=lambda env: env, env_id="MovableAntenna-v0", **settings):
        rates = []
        for seed in range(episodes):
            env = wrap(gym.make(env_id, **settings))
            observation, _ = env.reset(seed=seed)
            act, truncated = make_act(env), False
            while not truncated:
                observation, _, _, truncated, info = env.step(act(observation))
            rates.append(info["weighted_sum_rate"])
        return rates

    return play


@pytest.fixture(scope="session")
def scored():
    """The final rates that `evaluate` gives one policy."""

    def score(policy, episodes=2, **keywords):
        evaluation = ma_gym.evaluate({"p": policy}, episodes=episodes, verbose=False, **keywords)
        assert not evaluation.failures
        return [row["final_wsr"] for row in evaluation.episodes]

    return score


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs `ma-gym` in an empty folder; returns its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(command, *more):
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), *map(str, more)])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """Skips the pictures, which take most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
