"""What a run keeps of each episode: its final state, and a solver's history."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
import ma_gym
from ma_gym._experiments.records.journal import Journal
from ma_gym._experiments.records.outcomes import (
    HISTORY_FIELDS,
    STATE_FIELDS,
    history_fields,
    history_of,
)

SMALL = {"num_antennas": 4, "num_users": 2, "tx_region": 2.0}
PSO = "pso,particles=4,rounds=250"


def run(policies, out=None, episodes=1, **settings):
    return ma_gym.evaluate(policies, episodes=episodes, out=out, verbose=False, **settings)


def histories(folder):
    return {key[0]: history_of(record) for key, record in Journal(folder).read().items()}


def rewrite_first_record(folder, change):
    first, *rest = Journal(folder).path.read_text().splitlines()
    line = json.loads(first)
    line["record"] = change(line["record"])
    Journal(folder).path.write_text("\n".join([json.dumps(line), *rest, ""]))


@pytest.mark.parametrize("more", [{}, {"antennas_per_user": 2}])
def test_stored_layouts_give_the_stored_rates(tmp_path, more):
    fresh = run(["random", "fpa"], tmp_path, 2, max_episode_steps=3, **SMALL, **more)
    scenario = ma_gym.Scenario(**SMALL, **more)
    channels = ma_gym.draw_channels(2, seed=0, scenario=scenario)
    loaded = ma_gym.load_run(tmp_path).final_states
    assert list(loaded) == ["random", "fpa"]
    for label, states in loaded.items():
        np.testing.assert_equal(vars(states), vars(fresh.final_states[label]))
        assert states.seeds.tolist() == [0, 1]
        scored = ma_gym.score(channels, scenario, states.tx_positions, states.rx_positions)
        np.testing.assert_allclose(scored.user_rates, states.user_rates, atol=1e-12)
    assert not {*STATE_FIELDS, *HISTORY_FIELDS} & fresh.episodes[0].keys()


def test_a_default_episode_grows_by_less_than_two_kilobytes(tmp_path):
    result = run(["oracle,max_iterations=500", PSO], tmp_path)
    for (label, _), record in Journal(tmp_path).read().items():
        added = {name: record[name] for name in (*STATE_FIELDS, *HISTORY_FIELDS)}
        assert len(json.dumps(added)) < 2000
        assert len(history_of(record).values) == 200
        final = result.summary[label]["final_wsr"]["mean"]
        assert history_of(record).values[-1] == pytest.approx(final, rel=1e-2)


@given(st.integers(1, 100_000))
def test_a_history_keeps_its_ends_and_the_iteration_of_each_point(length):
    history = history_of(history_fields(np.arange(float(length)), ma_gym.Scenario()))
    assert history.values.tolist() == history.iterations.tolist()
    assert len(set(history.iterations)) == min(length, 200)
    assert (history.iterations[0], history.iterations[-1]) == (0, length - 1)


def test_a_history_is_the_objective_in_its_own_sign_or_is_left_out(tmp_path):
    def wrapped_oracle(channel, scenario):
        return baselines.solve_bcd(channel, scenario, max_iterations=5, tolerance=0)

    loss = ma_gym.Objective(lambda states: 9 - states.user_rates.min(1), name="loss", minimize=True)
    kept = ["search,restarts=0", "alternating,pitch=1", "pso,particles=4,rounds=5"]
    policies = [*kept, "oracle,max_iterations=5", wrapped_oracle, "hold"]
    result = run(policies, tmp_path, objective=loss, max_step=2, max_episode_steps=3, **SMALL)
    found = {label: history for label, history in histories(tmp_path).items() if history}
    assert list(found) == kept
    for label, history in found.items():
        final = result.summary[label]["final_objective"]["mean"]
        assert history.values[-1] == pytest.approx(final, rel=1e-4)


def test_a_missed_target_has_no_power_in_a_history():
    scenario = ma_gym.Scenario(objective="least_power", target_rate=1)
    history = history_of(history_fields(np.array([-301.0, -20.0]), scenario))
    np.testing.assert_equal(history.values, [np.nan, 20.0])


def test_any_solver_records_the_values_of_its_first_plan(tmp_path):
    class Annealer:
        def __call__(self, channel, scenario, tx_positions, record_value, history=3):
            for value in range(history):
                record_value(np.float32(value + tx_positions.sum()))
            return tx_positions + 0.01

    def careless(channel, scenario):
        solution = baselines.solve_search(channel, scenario, restarts=0)
        return dataclasses.replace(solution, history=[{"loss": 1}])

    annealer = lambda env: ma_gym.SolverPolicy(env, Annealer(), period=1)  # noqa: E731
    result = run({"annealer": annealer, "careless": careless}, tmp_path, max_episode_steps=3)
    assert not result.failures
    np.testing.assert_allclose(histories(tmp_path)["annealer"].values, [0, 1, 2], atol=1e-6)
    assert histories(tmp_path)["careless"] is None


def test_episodes_without_a_state_are_left_out_of_a_grown_folder(tmp_path):
    def solver(channel, scenario, seed):
        return [side[0] for side in ma_gym.random_layouts(scenario, 1, seed)]

    run([solver], tmp_path, **SMALL)
    rewrite_first_record(tmp_path, lambda old: {k: old[k] for k in old if k not in STATE_FIELDS})
    assert ma_gym.load_run(tmp_path).final_states == {}
    assert run([solver], tmp_path, 3, **SMALL).final_states["solver"].seeds.tolist() == [1, 2]


@pytest.mark.parametrize(
    "damage",
    [
        {"tx_positions": "AAAA"},
        {"rx_positions": None},
        {"user_rates": [1.0]},
        {"user_rates": ["1", "2"]},
        {"history": "?"},
        {"iterations": 10**30},
    ],
)
def test_a_damaged_array_is_refused_by_its_line(tmp_path, damage):
    run(["pso,particles=2,rounds=2"], tmp_path, max_episode_steps=1, **SMALL)
    rewrite_first_record(tmp_path, lambda old: old | damage)
    with pytest.raises(ValueError, match="is damaged"):
        ma_gym.load_run(tmp_path)
