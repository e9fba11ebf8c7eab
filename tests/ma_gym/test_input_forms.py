"""Any sequence serves as a list, any mapping as a dict, and a choice may be in any letter case."""

import json
from collections import UserDict, UserList, deque
from collections.abc import Sequence
from pathlib import Path
from types import MappingProxyType

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import ma_gym
from agents.movable import DifferentiableModel
from ma_gym._experiments.playing.assignments import respell_axis
from ma_gym._experiments.records.description import describe
from ma_gym._problem.settings import DECLARATIONS, Settings, normal_form

SMALL = {"num_antennas": 2, "num_users": 2, "max_episode_steps": 2}
SETS = " ".join(f"--set {name}={value}" for name, value in SMALL.items())
QUIET = {"episodes": 2, "verbose": False, **SMALL}


class Bare(Sequence):
    """Only what `Sequence` demands: it has no slices, and equals no list."""

    def __init__(self, items):
        self._items = dict(enumerate(items))

    def __len__(self):
        return len(self._items)

    def __getitem__(self, index):
        return self._items[range(len(self))[index]]


@pytest.fixture(params=[UserList, deque, Bare, np.array, pd.Series], ids=lambda kind: kind.__name__)
def sequence(request):
    return request.param


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """They take most of the time of a small run."""
    for name in "draw", "draw_ranking":
        monkeypatch.setattr(f"ma_gym._reports.run_files.{name}", lambda *_: None)


@pytest.fixture(scope="module")
def channels():
    return ma_gym.draw_channels(4, num_users=2)


def manifest(folder):
    return json.loads(Path(folder, "run.json").read_text("utf-8"))


def settings_of(**keywords):
    return gym.make("MovableAntenna-v0", **keywords).unwrapped.settings


def test_a_run_stores_other_containers_as_it_stores_lists_and_dicts(sequence, channels, tmp_path):
    def run(folder, sequence, mapping):
        ma_gym.evaluate(
            sequence(["hold", "random"]),
            scenario=mapping({"rx_region": sequence([2, 0])}),
            tx_region=sequence([5, 3]),
            ports=sequence([11, 7]),
            weights=sequence([1, 2]),
            channels=sequence(channels),
            channel_options=mapping({"split": "train"}),
            out=tmp_path / folder,
            **QUIET,
        )
        return manifest(tmp_path / folder)

    assert run("other", sequence, MappingProxyType) == run("plain", list, dict)


def test_a_sweep_stores_other_containers_as_it_stores_lists_and_dicts(sequence, channels, tmp_path):
    def solver(channel, scenario, place=(0, 0)):
        return [list(place), [2, 0]], np.zeros((2, 2))

    def run(folder, sequence, mapping):
        place = list if sequence is pd.Series else sequence  # as an option, it is known by class
        over = {
            "tx_region": [sequence([5, 3]), sequence([4, 4])],
            "channels": mapping({"few": sequence(channels[:2])}),
            ("num_tx_paths", "num_rx_paths"): [sequence([2, 3])],
            "max_step": sequence([1, 2]),
            "mine.place": [place([0, 1]), place([1, 0])],
        }
        ma_gym.sweep(mapping({"mine": solver}), mapping(over), out=tmp_path / folder, **QUIET)
        return manifest(tmp_path / folder)

    assert run("other", sequence, UserDict) == run("plain", list, dict)


def test_another_set_in_the_same_kind_of_sequence_does_not_resume(sequence, channels, tmp_path):
    ma_gym.evaluate("hold", channels=sequence(channels[:2]), out=tmp_path, **QUIET)
    with pytest.raises(FileExistsError, match="channels"):
        ma_gym.evaluate("hold", channels=sequence(channels[2:]), out=tmp_path, **QUIET)


def test_a_batch_of_channels_may_be_any_sequence(sequence, channels):
    scenario = ma_gym.Scenario(num_antennas=2, num_users=2)
    tx, rx = ma_gym.random_layouts(scenario, len(channels), 0)
    expected = ma_gym.score(channels, scenario, tx, rx).value
    assert np.array_equal(ma_gym.score(sequence(channels), scenario, tx, rx).value, expected)
    assert len(DifferentiableModel(sequence(channels), scenario).path_gains) == len(channels)


@pytest.mark.parametrize("sequence", [UserList, deque, Bare])
def test_users_with_different_counts_of_paths_may_be_in_any_sequence(sequence):
    directions, gains = [[[0, 0]], [[0, 1], [1, 0]]], [[1], [2, 3]]
    expected = ma_gym.Channel(directions, directions, gains)
    assert ma_gym.Channel(*map(sequence, (directions, directions, gains))) == expected


def test_a_subclass_may_keep_a_setting_as_it_was_given():
    env = ma_gym.MovableAntennaEnv(movement="PLANAR")
    env.movement = "PLANAR"
    with pytest.raises(AttributeError, match="settings are fixed"):
        env.movement = "GENERAL"


def test_a_sampler_or_policy_that_is_also_a_sequence_stays_what_it_is():
    class Mixture(UserList):
        def __call__(self, generator, scenario):
            return self[0]

    class Ensemble(UserList):
        def predict(self, observation):
            return self[0]

    sampler = Mixture([1])
    assert Settings(channels=sampler).channels is sampler
    assert describe(Ensemble([1])).endswith("Ensemble")


@pytest.mark.parametrize("text", ["53", b"53"])
def test_text_is_not_a_pair(text):
    with pytest.raises(ValueError, match="must be a pair"):
        ma_gym.Scenario(ports=text)


CHOICES = [
    (name, choice) for name, _, _, rule in DECLARATIONS for choice in rule.words.split('"')[1::2]
]


@pytest.mark.parametrize(("name", "choice"), [*CHOICES, ("channels", "city")])
def test_each_choice_may_be_in_any_letter_case(name, choice):
    for written in choice.upper(), choice.title():
        settings = Settings.from_keywords({"ports": (11, 11), "target_rate": 1, name: written})
        assert settings.to_keywords()[name] == choice


@pytest.mark.parametrize(
    ("source", "options"),
    [("rician", {"angles": "ring"}), ("city", {"plane": "yz", "split": "test"})],
)
def test_a_channel_option_may_be_in_any_letter_case(source, options):
    upper = {name: value.upper() for name, value in options.items()}
    found = settings_of(channels=source.upper(), channel_options=upper)
    assert (found["channels"], found["channel_options"]) == (source, options)


def test_a_name_or_formula_among_the_channel_options_keeps_its_case():
    options = {"sheet": "Paths", "angles": "COS(theta), 0", "variables": {"gains": "Sigma"}}
    assert normal_form("channel_options", options) == options


@pytest.mark.parametrize(
    "command",
    [
        "evaluate --config mine.toml --set channel_options.angles={ring}",
        "evaluate --channels {gaussian} --set beamforming={zf}",
        "sweep --over movement={planar},general --over channels={gaussian}",
        "sweep --over channel_options.angles={ring},paper --set objective={weighted_sum_rate}",
    ],
)
def test_a_command_stores_a_choice_in_its_usual_case(cli, command):
    config = 'movement = "{planar}"\nchannels = "{gaussian}"'
    for folder, case in ("upper", str.upper), ("lower", str.lower):
        words = {w: case(w) for w in ("ring", "gaussian", "zf", "planar", "weighted_sum_rate")}
        Path("mine.toml").write_text(config.format(**words), "utf-8")
        typed = command.format(**words)
        assert cli(f"{typed} --policy hold --episodes 1 {SETS} --out {folder}")[0] == 0
    assert manifest("upper") == manifest("lower")


def test_python_stores_a_choice_in_its_usual_case(tmp_path):
    for folder, case in ("upper", str.upper), ("lower", str.lower):
        over = {"movement": [case("planar")], "beamforming": {"Zero": case("zf")}}
        out, source = tmp_path / folder, case("gaussian")
        ma_gym.sweep("hold", over, channels=source, out=out / "sweep", **QUIET)
        ma_gym.evaluate("hold", channels=source, out=out / "evaluate", **QUIET)
    for run in "sweep", "evaluate":
        assert manifest(tmp_path / "upper" / run) == manifest(tmp_path / "lower" / run)
    with pytest.raises(ValueError, match="repeats a value"):
        ma_gym.sweep("hold", {"movement": ["planar", "PLANAR"]}, **QUIET)


def test_report_finds_a_point_by_another_sequence_and_letter_case(tmp_path, monkeypatch):
    monkeypatch.setattr("ma_gym._reports.plots.draw", lambda *_: None)
    over = {"movement": ["general", "planar"], "tx_region": [[5, 3], [4, 4]]}
    ma_gym.sweep("hold", over, out=tmp_path / "run", **QUIET)
    at = UserDict({"movement": "PLANAR", "tx_region": deque([4, 4])})
    ma_gym.report(Bare([tmp_path / "run"]), tmp_path / "paper", at=at, verbose=False)
    table = (tmp_path / "paper" / "table_results.md").read_text("utf-8")
    assert "planar" in table
    assert "4, 4" in table


def test_an_existing_file_keeps_its_meaning(cli):
    assert cli("inspect CITY --set plane=YZ")[1] == cli("inspect city --set plane=yz")[1] != ""
    Path("City").write_text("no table of paths", "utf-8")
    assert Settings(channels="City").channels == "City"
    assert cli("inspect City")[0] == 2


def test_the_choice_none_may_be_written_as_pythons(cli):
    command = f"solve {SETS} --max-iterations 1 --set movable="
    assert cli(command + "None")[1].split("\n")[0] == cli(command + "none")[1].split("\n")[0] != ""


def test_an_axis_changes_only_in_its_choices():
    typed = "movement=PLANAR, 'General'+channels=Rician,My.csv+tx_region=[5, 3],4"
    usual = "movement=planar, 'general'+channels=rician,My.csv+tx_region=[5, 3],4"
    assert respell_axis(typed, normal_form) == usual


def test_training_stores_the_choices_that_it_varies_in_their_usual_case(cli):
    command = f"train --quiet --steps 1 --validation-episodes 2 --yardstick hold {SETS} --out run"
    assert cli(f"{command} --vary movement=PLANAR,General --vary weights=None,Random")[0] == 0
    assert manifest("run")["run"]["vary"] == ["movement=planar,general", "weights=None,random"]
