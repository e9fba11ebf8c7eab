"""Plans on any channel and link: they are checked, reached, and reviewed by their objective."""

import contextlib
import dataclasses
import functools
import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ma_gym
import ma_gym.cli

SMALL = {"num_antennas": 3, "num_users": 2}
LEAST_POWER = {"objective": "least_power", "target_rate": 0.05}


class NearField:
    """Spherical waves. With a `tilt`, each row and column of H has a gain and height of its own."""

    def __init__(self, tilt=0.0):
        self.tilt = tilt

    def matrix(self, tx, rx):
        rows, columns = np.arange(len(tx))[:, None], np.arange(len(rx))
        places = rx + 7 * (columns * SMALL["num_users"] // len(rx))[:, None]
        heights = 3 + self.tilt * (rows + columns / 3)
        distances = np.hypot(np.linalg.norm(tx[:, None] - places, axis=-1), heights)
        return (1 + self.tilt * (rows + columns)) * np.exp(-2j * np.pi * distances)


class Planner:
    """Plans a random layout in a random order, and keeps the `values` of its plans."""

    def __init__(self, draw=0, crowding=1.0, with_beams=False):
        self.draw, self.crowding, self.with_beams = draw, crowding, with_beams
        self.values = []

    def solve(self, channel, scenario, rx_positions):
        rng = np.random.default_rng(self.draw)
        (tx,), (rx,) = ma_gym.random_layouts(scenario, 1, rng)
        tx, rx = ma_gym.repair(scenario, self.crowding * tx, self.crowding * rx)
        tx = rng.permutation(tx)
        rx = np.concatenate([rng.permutation(one) for one in np.split(rx, scenario.num_users)])
        rx = np.where(scenario.rx_movable[:, None], rx, rx_positions)
        beams = ma_gym.wmmse(channel.matrix(tx, rx), scenario) if self.with_beams else None
        self.values.append(ma_gym.score(channel, scenario, tx, rx, beams, slopes=False).value)
        return tx, rx, beams

    def play(self, steps=50, **keywords):
        """The value at which an episode ends, after each step was checked for feasibility."""
        env = gym.make("MovableAntenna-v0", observation="channel", **SMALL | keywords).unwrapped
        observation, _ = env.reset(seed=self.draw)
        fixed = ~env.scenario.rx_movable
        start = env.rx_positions
        policy = ma_gym.SolverPolicy(env, self.solve)
        for _ in range(steps):
            observation, *_ = env.step(policy.predict(observation)[0])
            layout = env.tx_positions, env.rx_positions
            scored = ma_gym.score(
                env.channel, env.scenario, *layout, policy.beamformer, slopes=False
            )
            assert scored.feasible
            assert np.array_equal(env.rx_positions[fixed], start[fixed])
        return scored.value


def by_column(states):
    """Tells a user's antennas apart by their places, and pairs each with its column of W."""
    ranks = np.sqrt(np.arange(1, states.scenario.num_rx_antennas + 1))
    return states.rx_positions.sum(axis=2) @ ranks + paired(states)


def paired(states):
    """The same in any order of the antennas, if W's rows and columns follow them."""
    return np.abs((states.channel_matrix.conj() * states.beamformer).sum(axis=1)).sum(axis=1)


@settings(max_examples=15)
@given(
    st.builds(Planner, st.integers(0, 999), st.sampled_from([0.2, 1.0]), st.booleans()),
    st.integers(1, 5),
    st.sampled_from(["gaussian", [NearField()], [NearField(tilt=0.3)]]),
    st.sampled_from(["weighted_sum_rate", by_column, paired]),
    st.sampled_from(["spread", "random"]),
    st.sampled_from([(), (0,)]),
)
@pytest.mark.slow
def test_every_array_reaches_its_plans_value(planner, each, channels, objective, layout, fixed):
    problem = {"channels": channels, "objective": objective, "initial_layout": layout}
    reached = planner.play(30, antennas_per_user=each, fixed_users=fixed, tx_region=3, **problem)
    assert reached == pytest.approx(planner.values[0], abs=1e-4)


@pytest.mark.parametrize("problem", [{"channels": [NearField()]}, {"objective": paired}])
def test_a_users_antennas_that_are_alike_need_not_pass_on_a_line(problem):
    planner = Planner(crowding=0.2, with_beams=True)
    reached = planner.play(20, antennas_per_user=4, rx_region=(3, 0), **problem)
    assert reached == pytest.approx(planner.values[0], abs=1e-4)


def test_a_users_antennas_that_wedge_each_other_against_a_wall_get_free():
    planner = Planner(draw=5, crowding=0.2)
    crowded = {"antennas_per_user": 4, "rx_region": 1.2, "initial_layout": "random"}
    reached = planner.play(25, beamforming="mrt", **crowded)
    assert reached == pytest.approx(planner.values[0], abs=1e-4)


@settings(max_examples=20)
@given(
    st.builds(Planner, st.integers(0, 999), st.sampled_from([1e-5, 1.0]), st.booleans()),
    st.sampled_from([(4000, 0), 4000, (100_000, 0)]),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from([{}, LEAST_POWER]),
)
def test_long_jumps_arrive_in_spite_of_single_precision(planner, region, tilt, problem):
    geometry = {"tx_region": region, "max_step": np.max(region)}
    reached = planner.play(8, channels=[NearField(tilt)], **geometry, **problem)
    assert reached == pytest.approx(planner.values[0], abs=1e-4)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_w_that_just_meets_the_target_rate_still_meets_it_on_arrival(link):
    for draw in range(6):
        planner = Planner(draw, with_beams=True)
        reached = planner.play(3, link=link, max_step=20, tx_region=20, **LEAST_POWER)
        assert reached == pytest.approx(planner.values[0], abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "rx", "beams", "message"),
    [
        ({"antennas_per_user": 2}, [[0, 0], [1, 0], [0, 0], [0.2, 0]], None, r"\[2\] and .*\[3\]"),
        ({"fixed_users": [1]}, [[0.5, 0], [0.5, 0]], None, r"moves user 1, and fixed_users=\(1,\)"),
        ({"link": "uplink"}, None, [[1.1, 0], [0, 0], [0, 0]], "each column's squared norm"),
        ({}, None, [[1, 1], [0, 0], [0, 0]], "its squared norm"),
    ],
)
def test_a_plan_that_breaks_a_rule_is_refused_by_its_name(problem, rx, beams, message):
    env = gym.make("MovableAntenna-v0", **SMALL, **problem)
    observation, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        ma_gym.SolverPolicy(env, lambda channel, scenario: (None, rx, beams)).predict(observation)


def solution_with(scale):
    def solver(channel, scenario, tx_positions, rx_positions):
        scored = ma_gym.score(channel, scenario, tx_positions, rx_positions)
        fields = dict.fromkeys(field.name for field in dataclasses.fields(ma_gym.Solution))
        fields |= {"tx_positions": tx_positions, "rx_positions": rx_positions}
        return ma_gym.Solution(**fields | {"beamformer": scale * scored.beamformer})

    return solver


def test_a_solutions_w_is_compared_with_the_scenarios_by_the_objective():
    # At this target, twice the power changes the sum rate by under a tenth.
    problem = SMALL | {"objective": "least_power", "target_rate": 12, "max_episode_steps": 1}
    env = gym.make("MovableAntenna-v0", **problem)
    for scale, gap in (1, 0), (2**0.5, 0.5), (0.999, 1):
        observation, _ = env.reset(seed=0)
        policy = ma_gym.SolverPolicy(env, solution_with(scale))
        action, _ = policy.predict(observation)
        value = env.step(action)[-1]["objective"]
        fields = policy._review(action, True, abs(value))
        assert fields["solution_gap"] == pytest.approx(gap, abs=1e-9)
        if scale >= 1:
            assert fields["solution_objective"] == pytest.approx(value - 20 * np.log10(scale))


def test_a_small_gap_in_power_is_noted_even_after_steps_that_missed_the_target():
    env = gym.make("MovableAntenna-v0", **SMALL, **LEAST_POWER)
    observation, _ = env.reset(seed=0)
    place = env.unwrapped.rx_positions + 0.2505
    policy = ma_gym.SolverPolicy(env, lambda channel, scenario: (None, place))
    action, _ = policy.predict(observation)
    env.step(action)
    assert policy._review(action, True, largest_value=301)["steps_short"] == 1


@pytest.mark.parametrize(
    ("scale", "words"),
    [(2, r"gives a total power of \d+\.\d\d dBm"), (0.9, "misses the target in 2")],
)
def test_the_note_on_a_solutions_w_speaks_of_the_objective(scale, words):
    keywords = SMALL | LEAST_POWER | {"episodes": 2, "max_episode_steps": 1, "verbose": False}
    notes = ma_gym.evaluate([solution_with(scale)], **keywords).notes
    assert re.search(f"The beamformer in its Solution {words}", " ".join(notes))


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_an_objectives_unit_changes_neither_its_figure_nor_its_notes(unit):
    def corners(channel, scenario):
        return [[2, 2], [-2, -2], [2, -2]]

    def distance(states):
        return unit * (1 + np.linalg.norm(states.tx_positions[:, 0] - 2, axis=1))

    keywords = SMALL | {
        "objective": distance,
        "beamforming": "rzf",
        "episodes": 1,
        "verbose": False,
    }
    (row,) = ma_gym.evaluate([corners], **keywords).episodes
    assert row["final_objective"] / unit == pytest.approx(1)
    assert "arrived" in " ".join(ma_gym.evaluate([corners], max_episode_steps=2, **keywords).notes)


def test_a_partial_gives_any_option_of_the_policy():
    keywords = SMALL | LEAST_POWER | {"episodes": 1, "max_episode_steps": 1, "verbose": False}
    own = functools.partial(solution_with(10), own_beamformer=True, period=2)
    summary = ma_gym.evaluate([own, "hold"], **keywords).summary
    powers = {label: row["final_objective"]["mean"] for label, row in summary.items()}
    assert powers["solver,own_beamformer=True,period=2"] == pytest.approx(powers["hold"] + 20)


def test_a_note_names_the_baselines_that_look_fixed_and_have_a_position_error():
    keywords = SMALL | {"episodes": 1, "max_episode_steps": 1, "verbose": False}
    for error, count in (0, 0), (0.1, 1):
        notes = ma_gym.evaluate(["hold", "fpa"], position_error=error, **keywords).notes
        assert " ".join(notes).count("The antennas of hold may move") == count


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--method search --set angle_error=0.1", "without the errors that are set"),
        ("--accelerate --set objective=min_rate", "The oracle plans for the weighted sum rate"),
    ],
)
def test_solve_says_what_it_leaves_out(capsys, options, words):
    with contextlib.suppress(SystemExit):
        ma_gym.cli.main(f"solve --set num_antennas=3 --set num_users=2 {options}".split())
    assert words in capsys.readouterr().out
