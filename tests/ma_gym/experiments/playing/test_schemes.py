"""Schemes as options of a policy, and which policies have a position error."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
import pytest

import baselines
import ma_gym

SMALL = {"num_antennas": 4, "num_users": 2, "tx_region": 2.0, "max_step": 2, "max_episode_steps": 3}
ERRORS = {"position_error": 0.05, "angle_error": 0.05, "csi_error": 0.01, "csi_period": 0}
SEARCH = "search,restarts=0"


def best_of_few(channel, scenario, seed, draws=8):
    tx, rx = ma_gym.random_layouts(scenario, draws, seed)
    best = ma_gym.score(channel, scenario, tx, rx).value.argmax()
    return tx[best], rx[best]


def with_beams(channel, scenario, seed):
    layout = best_of_few(channel, scenario, seed)
    return *layout, ma_gym.score(channel, scenario, *layout).beamformer


class Picker:
    def __call__(self, channel, scenario, seed):
        return best_of_few(channel, scenario, seed)


def run(policies, episodes=2, **settings):
    result = ma_gym.evaluate(policies, episodes=episodes, verbose=False, **SMALL | settings)
    assert not result.failures
    return result


def rates(result):
    """Each policy's final and mean rates, in the order of the policies."""
    return [
        [(row["final_wsr"], row["mean_wsr"]) for row in result.episodes if row["policy"] == label]
        for label in result.summary
    ]


@pytest.mark.parametrize("errors", [{}, ERRORS])
@pytest.mark.parametrize(
    ("name", "value"),
    [("movable", "tx"), ("movable", "rx"), ("movement", "planar"), ("beamforming", "zf")],
)
def test_a_scheme_has_the_rates_of_a_run_with_that_setting(name, value, errors):
    texts = [SEARCH, "oracle,max_iterations=20", "pso,particles=4,rounds=3"]
    texts += ["fpa", "hold"] if name == "beamforming" else []
    objects = [best_of_few, Picker()]
    schemes = [f"{text},{name}={value}" for text in texts]
    schemes += [functools.partial(solver, **{name: value}) for solver in objects]
    expected = rates(run(texts + objects, **errors, **{name: value}))
    assert rates(run(schemes, **errors)) == expected
    assert rates(run([SEARCH], **errors))[0] != expected[0]


@pytest.mark.parametrize("usual", ["agent", "mrt", lambda H, scenario: H / np.linalg.norm(H)])
def test_a_schemes_beamformer_replaces_any_of_the_run(usual):
    schemes = ["hold,beamforming=zf", "hold,beamforming=wmmse"]
    assert rates(run(schemes, beamforming=usual)) == rates(run(["hold,beamforming=ZF", "hold"]))


@pytest.mark.parametrize(
    ("option", "settings", "cause"),
    [
        ("movable=both", {"movable": "tx"}, "may only narrow"),
        ("movable=rx", {"movable": "tx"}, "may only narrow"),
        ("movement=general", {"movement": "planar"}, "may only narrow"),
        ("movable=rx", {"movement": "planar", "initial_layout": "random"}, "outside the cells"),
        ("movable=rx", {"fixed_users": [0, 1]}, "no antenna that can move"),
        ("movable=bs", {}, "movable='bs' is not valid"),
        ("beamforming=agent", {"beamforming": "agent"}, r"return \(tx, rx, W\)"),
        ("beamforming=mine.py:beams", {}, "for the whole run"),
        ("beamforming=rzf", {"link": "uplink"}, "is for the downlink"),
        (
            "movement=planar",
            {"initial_layout": "compact", "num_antennas": 9, "tx_region": 5},
            "cells",
        ),
    ],
)
def test_a_wrong_scheme_is_refused_before_anything_is_written(tmp_path, option, settings, cause):
    with pytest.raises(ValueError, match=f"policy 'search,{option}': .*{cause}"):
        run([f"search,{option}"], out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("policy", ["fpa,movable=tx", "gradient,beamforming=zf"])
def test_other_policies_take_no_such_option(policy):
    with pytest.raises(TypeError, match="unknown option"):
        run([policy])


@pytest.mark.slow
def test_a_solver_that_takes_such_an_option_gets_it_alone_and_the_table_says_so(tmp_path):
    def named(channel, scenario, seed, movable=None):
        assert (movable, scenario.movable) == ("tx", "both")
        return best_of_few(channel, scenario, seed)

    def any_keyword(channel, scenario, seed, **options):
        return named(channel, scenario, seed, **options)

    over = {"named.movable+any_keyword.movable": ["tx"]}
    (result,) = ma_gym.sweep([named, any_keyword], over, episodes=2, out=tmp_path / "run", **SMALL)
    assert rates(result) == 2 * rates(run([best_of_few]))
    assert sum("not enforced" in note for note in result.notes) == 2
    ma_gym.report(tmp_path / "run", tmp_path / "paper", verbose=False)
    assert "BS moves" not in (tmp_path / "paper" / "statement.md").read_text()


@pytest.mark.slow
def test_a_grown_sweep_of_schemes_reports_with_a_papers_legend(tmp_path):
    zero_forcing = functools.partial(best_of_few, draws=2, beamforming="zf")
    own = functools.partial(with_beams, beamforming="zf")
    policies = [SEARCH, zero_forcing, own]
    for episodes, sides in (1, ["tx"]), (2, ["tx", "rx"]):
        over = {"max_power_dbm": [30], "search.movable": sides}
        ma_gym.sweep(policies, over, episodes=episodes, out=tmp_path / "run", **SMALL)
    (loaded,) = ma_gym.load_run(tmp_path / "run")
    assert rates(loaded)[1] == rates(run([SEARCH], movable="rx"))[0]
    assert f"{SEARCH},movable=rx moves only the users' antennas." in loaded.notes
    ma_gym.report(tmp_path / "run", tmp_path / "paper", verbose=False)
    statement = (tmp_path / "paper" / "statement.md").read_text().replace("\\", "")
    assert f"{SEARCH}, BS moves is" in statement
    assert "best_of_few (ZF) is" in statement
    assert "with_beams (ZF)" not in statement
    assert "with_beams,beamforming=zf is not scored with beamforming='zf'" in statement


def test_by_hand_a_scheme_must_be_the_environments():
    ma_gym.SolverPolicy(gym.make("MovableAntenna-v0", movable="tx"), best_of_few, movable="tx")
    with pytest.raises(ValueError, match="Set it for the environment"):
        ma_gym.SolverPolicy(gym.make("MovableAntenna-v0"), best_of_few, movable="tx")
    env = gym.make("MovableAntenna-v0", position_error=0.1)
    with pytest.raises(ValueError, match="position_error=0"):
        ma_gym.SolverPolicy(env, best_of_few, movable="none")


def test_only_fixed_antennas_have_no_position_error():
    policies = ["fpa", f"{SEARCH},movable=none", functools.partial(with_beams, movable="none")]
    exact = rates(run([*policies, "hold"]))
    disturbed = rates(run([*policies, "hold"], position_error=0.1))
    assert disturbed[:3] == exact[:3]
    assert exact[1] == exact[3] != disturbed[3]


@pytest.mark.parametrize(("error", "cause"), [(0, "it moves antennas"), (0.01, "may require 0")])
def test_a_policy_that_moves_cannot_escape_the_position_error(error, cause):
    class Creeping(baselines.FpaPolicy):
        @staticmethod
        def required_settings(settings):
            return {"initial_layout": "compact", "position_error": error}

        def act(self, observation):
            return self.env.action_for(None, np.full((2, 2), 0.01))

    with pytest.raises(Exception, match=cause):
        run([Creeping], position_error=0.1)


@pytest.mark.parametrize("more", [{}, {"antennas_per_user": 2}, {"objective": "min_rate"}])
def test_own_beams_are_scored_where_the_antennas_really_stand(more):
    result = run([best_of_few, with_beams], **ERRORS, **more)
    usual, own = (states.user_rates for states in result.final_states.values())
    np.testing.assert_allclose(own, usual, atol=1e-3)
    assert result.notes == ["with_beams is scored with its own beamformer."]


def test_the_note_on_a_solutions_beams_gives_the_rate_at_the_true_places():
    def weak(channel, scenario):
        solution = baselines.solve_search(channel, scenario, restarts=0)
        return dataclasses.replace(solution, beamformer=solution.beamformer / 2)

    own = lambda env: ma_gym.SolverPolicy(env, weak, own_beamformer=True)  # noqa: E731
    result = run({"weak": weak, "own": own}, position_error=0.1, csi_period=0)
    rate = result.summary["own"]["final_wsr"]["mean"]
    assert any(f"in its Solution gives {rate:.2f};" in note for note in result.notes)


def test_a_solver_that_plans_for_each_new_estimate_is_not_late():
    replanning = lambda env: ma_gym.SolverPolicy(env, best_of_few, period=1)  # noqa: E731
    assert run({"replanning": replanning}, angle_error=0.1, max_step=0.1).notes == []


@pytest.mark.parametrize(("csi_period", "plans"), [(0, 1), (1, 3), (2, 2)])
def test_under_drift_a_solver_plans_once_for_each_estimate(csi_period, plans):
    seen = []
    env = gym.make("MovableAntennaTracking-v0", csi_period=csi_period)
    policy = ma_gym.SolverPolicy(env, lambda channel, scenario: (seen.append(1), None))
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        observation = env.step(policy.predict(observation)[0])[0]
    assert len(seen) == plans
    assert baselines.SearchPolicy(env)._period == csi_period


def test_the_bound_is_refused_where_antennas_may_leave_their_regions():
    with pytest.raises(ValueError, match="under position_error"):
        run(["hold"], bound=baselines.upper_bound, position_error=0.1)
