"""Channels that are objects of the user's, in `evaluate`, its folder and `report`."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import baselines
import ma_gym

SMALL = {"num_antennas": 3, "num_users": 2, "max_episode_steps": 2, "verbose": False}


@dataclasses.dataclass
class Spherical:
    """Line of sight to users at `depth` wavelengths, of which the last has its own `loss`."""

    depth: float
    loss: float = 1e-4

    def matrix(self, tx, rx):
        offsets = tx[:, None] - rx - 3 * np.arange(len(rx))[:, None]
        distances = np.sqrt((offsets**2).sum(axis=2) + self.depth**2)
        h = 10 * np.exp(-2j * np.pi * distances) / distances
        h[:, -1] *= self.loss
        return h


class Priced(ma_gym.Channel):
    def __init__(self, channel, price):
        super().__init__(channel.tx_directions, channel.rx_directions, channel.path_gains)
        self.price = price


def profit(states):
    return states.weighted_sum_rate * [channel.price for channel in states.channels]


def sampler_with(loss):
    return lambda generator, scenario: Spherical(generator.uniform(5, 9), loss)


def priced_set(price):
    (channel,) = ma_gym.draw_channels(1, num_users=2)
    return [Priced(channel, 1), Priced(channel, 2), Priced(channel, price), Priced(channel, 4)]


def rates(evaluation):
    assert not evaluation.failures
    return [row["final_wsr"] for row in evaluation.episodes]


# Each gives settings from a number. In a set, that bears on a channel that is not replayed.
SOURCES = {
    "one object": lambda x: {"channels": Spherical(5, 1e-4 * x)},
    "a list": lambda x: {"channels": [Spherical(5), Spherical(6, 1e-4 * x), Spherical(7)]},
    "a mixed list": lambda x: {"channels": [priced_set(1)[0], Spherical(6 * x), Spherical(7)]},
    "a sampler": lambda x: {"channels": sampler_with(1e-4 * x)},
    "attributes": lambda x: {"channels": priced_set(3 * x)[1:], "objective": profit},
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_an_unchanged_channel_resumes_and_a_changed_one_is_never_mixed_in(source, tmp_path):
    def run(x, out, **more):
        return ma_gym.evaluate("hold", out=tmp_path / out, **source(x) | SMALL | more)

    first = run(1, "a", episodes=3)
    grown = run(1, "a", episodes=4)
    assert grown.episodes[:3] == first.episodes  # with their timings, so none was played again
    assert ma_gym.load_run(tmp_path / "a").episodes == grown.episodes
    assert not any("cannot be" in note for note in grown.notes)
    with pytest.raises(FileExistsError, match="the problem changed"):
        run(1.01, "a", episodes=4)
    run(1.01, "b", episodes=1, seed=6)
    with pytest.raises(ValueError, match="different problems"):
        ma_gym.report([tmp_path / "a", tmp_path / "b"], tmp_path / "paper")


@pytest.mark.slow
def test_runs_on_the_same_objects_are_reported_along_a_power(tmp_path):
    class Fixed(Spherical):
        def matrix(self, tx, rx):
            return super().matrix(tx, rx).reshape(3, 2)

    for power, depth in (20, 5), (30, 5), (40, 6):
        settings = SMALL | {"channels": Fixed(depth), "max_power_dbm": power}
        ma_gym.evaluate("hold", episodes=1, out=tmp_path / str(power), **settings)
    choices = {"out": tmp_path / "paper", "over": "max_power_dbm", "verbose": False}
    ma_gym.report([tmp_path / "20", tmp_path / "30"], **choices)
    assert "cannot be known" not in (tmp_path / "paper/statement.md").read_text("utf-8")
    with pytest.raises(ValueError, match="different problems"):
        ma_gym.report([tmp_path / "20", tmp_path / "40"], **choices)


def test_a_list_is_dealt_in_turn_and_its_copies_count_once():
    channels = [Spherical(5), Spherical(6), Spherical(5)]
    run = ma_gym.evaluate("hold", episodes=4, channels=channels, **SMALL)
    alone = [rates(ma_gym.evaluate("hold", episodes=1, channels=c, **SMALL))[0] for c in channels]
    assert rates(run) == [*alone, alone[0]]
    assert run.summary["hold"]["channels"] == 2
    drawn = ma_gym.draw_channels(2, seed=1, channels=channels, num_users=2)
    assert list(map(id, drawn)) == list(map(id, channels[1:]))


def test_channels_that_differ_in_what_the_objective_reads_count_apart():
    settings = SMALL | {"episodes": 4, "channels": priced_set(2)}
    assert ma_gym.evaluate("hold", **settings).summary["hold"]["channels"] == 1
    assert ma_gym.evaluate("hold", objective=profit, **settings).summary["hold"]["channels"] == 3


def test_policies_with_their_own_start_are_paired_on_a_samplers_objects():
    run = ma_gym.evaluate(["hold", "fpa"], episodes=2, channels=sampler_with(1), **SMALL)
    assert run.summary["fpa"]["channels"] == 2
    assert not any("not paired" in note for note in run.notes)


def test_splits_of_objects_are_disjoint_and_keep_copies_together():
    channels = [Spherical(5 + i % 8) for i in range(16)]
    parts = [
        ma_gym.draw_channels(16, channels=channels, channel_options={"split": part})
        for part in ("train", "validation", "test")
    ]
    depths = [depth for part in parts for depth in {channel.depth for channel in part}]
    assert sorted(depths) == list(range(5, 13))


@pytest.mark.slow
def test_workers_play_objects_as_the_caller_does():
    settings = SMALL | {"episodes": 5, "channels": [Spherical(5), Spherical(6), Spherical(7)]}
    alone = ma_gym.evaluate("random", **settings)
    assert rates(ma_gym.evaluate("random", jobs=2, **settings)) == rates(alone)


@pytest.mark.parametrize("asked", [{"policies": "oracle"}, {"bound": baselines.upper_bound}])
@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (SOURCES["a mixed list"](1), "paths.*Spherical"),
        (SOURCES["a sampler"](1), "paths.*Spherical"),
        ({"link": "uplink"}, "uplink"),
        ({"antennas_per_user": 2}, "antennas_per_user"),
    ],
)
def test_what_needs_the_papers_model_is_refused_before_any_file(asked, problem, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        ma_gym.evaluate(**{"policies": "hold"} | asked, out=tmp_path / "run", **problem, **SMALL)
    assert not Path(tmp_path, "run").exists()


@pytest.mark.parametrize("antennas_per_user", [1, 2])
def test_a_beamformer_that_takes_positions_is_known_by_its_answers(antennas_per_user, tmp_path):
    def beams_with(turn):
        def beams(h, scenario, tx_positions, rx_positions):
            phases = tx_positions[:, :, :1] + turn * rx_positions[:, None, :, 0]
            return np.exp(1j * phases) * np.sqrt(scenario.max_power / h[0].size)

        return beams

    settings = SMALL | {"antennas_per_user": antennas_per_user, "out": tmp_path, "episodes": 1}
    ma_gym.evaluate("hold", beamforming=beams_with(1), **settings)
    with pytest.raises(FileExistsError, match="the beamforming changed"):
        ma_gym.evaluate("hold", beamforming=beams_with(2), **settings)
