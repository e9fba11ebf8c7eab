"""The figures of convergence and of single users' rates."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ma_gym
from ma_gym._reports.plots import _users_label

SAMPLES = Path(__file__).parents[3] / "samples"
SMALL = {"num_antennas": 2, "max_episode_steps": 2, "verbose": False}
CHANNELS = ma_gym.draw_channels(3)

pytestmark = pytest.mark.usefixtures("cli", "undrawn")


def counting(*lengths):
    """A solver whose value is its iteration's number, up to a length for each of `CHANNELS`."""

    def solver(channel, scenario, tx_positions, record_value):
        for iteration in range(lengths[CHANNELS.index(channel)]):
            record_value(iteration)
        return tx_positions

    return solver


def report_of(policies, **settings):
    ma_gym.evaluate(policies, channels=CHANNELS, episodes=3, out="run", **SMALL, **settings)
    ma_gym.report("run", "out", verbose=False)
    return pd.read_csv("out/figure_convergence.csv"), Path("out/report.tex").read_text()


def test_an_episode_that_has_stopped_stays_in_the_mean_and_the_caption_has_the_counts():
    rows, tex = report_of(
        {"short": counting(2, 3, 5), "long": counting(4, 401, 5001), "hold": "hold"}
    )
    assert rows.groupby("curve").iteration.max().to_dict() == {"long": 5000, "short": 4}
    for label, ends in ("short", [1, 2, 4]), ("long", [3, 400, 5000]):
        curve = rows[rows.curve == label]
        expected = np.minimum(curve.iteration.to_numpy()[:, None], ends).mean(axis=1)
        np.testing.assert_allclose(curve.wsr, expected)
    assert "1 to 4 (median 2) for short; 3 to 5,000 (median 400) for long." in tex
    assert "not an iteration of a solver" in tex


def test_a_minimised_objective_has_its_own_sign_and_a_partial_history_has_a_note():
    cost = ma_gym.Objective(lambda states: states.user_rates[:, 0], name="cost", minimize=True)
    rows, _ = report_of({"all": counting(3, 3, 3), "some": counting(0, 3, 3)}, objective=cost)
    assert rows.objective.tolist() == [0, -1, -2]
    assert "history of only 2 of its 3" in Path("out/report.json").read_text()


def test_the_distribution_has_every_users_rate():
    run = ma_gym.evaluate(["hold", "random"], episodes=3, out="run", **SMALL)
    ma_gym.report("run", "out", verbose=False)
    for label, curve in pd.read_csv("out/figure_user_rates.csv").groupby("curve"):
        rates = np.sort(run.final_states[label].user_rates, axis=None)
        np.testing.assert_allclose(curve.user_rate[1:], rates, atol=1e-12)
        np.testing.assert_allclose(curve.cdf, np.arange(13) / 12)
    assert not Path("out/figure_convergence.pdf").exists()


def test_a_released_folder_gives_neither_figure_and_says_so(cli):
    shutil.copytree(SAMPLES / "evaluate_v3", "run")
    assert "user rates and of convergence are not made" in cli("report run --out out")[1]
    made = {path.stem for path in Path("out").glob("*.pdf")}
    assert made == {"figure_distribution", "figure_steps", "figure_time"}


@pytest.mark.parametrize("sign", [1, -1])
def test_recorded_values_of_the_wrong_sign_get_a_note(sign):
    def solver(channel, scenario, tx_positions, rx_positions, record_value):
        value = ma_gym.score(channel, scenario, tx_positions, rx_positions).value
        record_value(sign * (value - 1))
        record_value(sign * value)
        return tx_positions

    report_of([solver], objective="least_power", target_rate=0.5)
    notes = Path("out/report.json").read_text()
    assert ("do not reach that of its plan" in notes) == (sign < 0)


@pytest.mark.parametrize("settings", [{"objective": "min_rate"}, {"beamforming": "mrt"}], ids=str)
def test_alternating_starts_where_the_search_does_whichever_of_its_starts_wins(settings):
    rows, _ = report_of(["search,restarts=0", "alternating"], movable="tx", **settings)
    starts = rows[rows.iteration == 0].filter(regex="^(wsr|objective)$").to_numpy().ravel()
    assert starts[1] == pytest.approx(starts[0], rel=1e-4)


def test_the_users_rates_include_those_of_episodes_that_miss_the_target():
    channels = ma_gym.draw_channels(12, num_users=2)
    first = channels[0]
    paths = first.tx_directions, first.rx_directions, first.path_gains
    channels[0] = ma_gym.Channel(*(array[[0, 0]] for array in paths))  # twins, who must miss it
    settings = SMALL | {"num_users": 2, "objective": "least_power", "target_rate": 2}
    run = ma_gym.evaluate("hold", channels=channels, episodes=12, out="run", **settings)
    ma_gym.report("run", "out", verbose=False)
    least = run.final_states["hold"].user_rates.min()
    assert pd.read_csv("out/figure_user_rates.csv").user_rate.min() == pytest.approx(least)
    assert least < 1


def test_a_long_label_with_mathematics_is_broken_between_its_formulas():
    label = r"Average weighted sum rate $R_\mathrm{sum} = \sum_k R_k$ of all users (bit/s/Hz)"
    lines = _users_label(label, True, 30).splitlines()
    assert " ".join(lines) == label
    assert len(lines) > 1
    assert all(line.count("$") in (0, 2) for line in lines)
