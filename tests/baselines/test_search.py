import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import solve_bcd, solve_search, upper_bound
from baselines._envelopes import gain_envelopes
from ma_gym import Channel, Scenario, weighted_sum_rate, wmmse


def square(side, count):
    return np.array(list(itertools.product(np.linspace(-side / 2, side / 2, count), repeat=2)))


def test_edge_cases_are_feasible_improved_and_under_the_bound(edge, assert_feasible):
    channel, scenario = edge
    solution = solve_search(channel, scenario, restarts=4)
    assert_feasible(solution.tx_positions, solution.rx_positions, scenario)
    assert (np.diff(solution.history) >= 0).all()
    assert solution.weighted_sum_rate == pytest.approx(solution.history[-1], rel=1e-4)
    assert solution.weighted_sum_rate <= upper_bound(channel, scenario, branches=10) < np.inf


@pytest.mark.parametrize("seed", range(4))
def test_it_matches_an_exhaustive_grid_for_one_user(draw_channel, seed):
    scenario = Scenario(
        num_antennas=2, num_users=1, tx_region=1.5, rx_region=1.0, noise_power_dbm=30
    )
    channel, points, best = draw_channel(seed, num_users=1), square(1.5, 26), 0
    apart = np.linalg.norm(points[:, None] - points, axis=-1) >= 0.5
    for rx in square(1.0, 17):
        gains = np.abs(channel.matrix(points, [rx])[:, 0]) ** 2
        best = max(best, np.log2(1 + ((gains[:, None] + gains) * apart).max()))
    assert solve_search(channel, scenario).weighted_sum_rate >= 0.995 * best
    assert best <= upper_bound(channel, scenario) <= 1.05 * best


@pytest.mark.parametrize("seed", range(4))
def test_it_matches_an_exhaustive_grid_for_two_users(draw_channel, seed):
    scenario = Scenario(num_antennas=2, num_users=2, tx_region=1.5, movable="tx", weights=(1, 1.5))
    channel, points = draw_channel(seed, num_users=2), square(1.5, 26)
    h = channel.matrix(points, np.zeros((2, 2))) * 10**0.75
    i, j = np.nonzero(np.triu(np.linalg.norm(points[:, None] - points, axis=-1) >= 0.5))
    a, b = (np.abs(h[i]) ** 2 + np.abs(h[j]) ** 2).T
    cross = np.abs(h[i, 0].conj() * h[i, 1] + h[j, 0].conj() * h[j, 1]) ** 2
    # By duality, the best rate at a layout is the best over the uplink's split of the power.
    best = max(
        np.max(
            np.log2(1 + p * (a - (1 - p) * cross / (1 + (1 - p) * b)))
            + 1.5 * np.log2(1 + (1 - p) * (b - p * cross / (1 + p * a)))
        )
        for p in np.linspace(0, 1, 21)
    )
    assert solve_search(channel, scenario).weighted_sum_rate >= 0.995 * best
    assert upper_bound(channel, scenario) >= best


@pytest.mark.parametrize(("movement", "share"), [("general", 1.04), ("planar", 1.025)])
def test_it_beats_the_oracle(draw_channel, movement, share):
    problems = [(draw_channel(seed), Scenario(movement=movement)) for seed in range(5)]
    rates = [[s(*p).weighted_sum_rate for p in problems] for s in (solve_search, solve_bcd)]
    assert sum(rates[0]) >= share * sum(rates[1])


def test_a_travel_cost_keeps_antennas_at_home(draw_channel):
    home = solve_bcd(draw_channel(), Scenario(), max_iterations=0, tolerance=0).tx_positions
    layouts = [
        solve_search(draw_channel(), Scenario(), travel_cost=c).tx_positions for c in (0, 0.3, 99)
    ]
    free, careful, none = (np.linalg.norm(tx - home, axis=1).sum() for tx in layouts)
    assert free > 2 * careful > none == 0


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    antennas=st.integers(1, 4),
    users=st.integers(1, 3),
    paths=st.integers(1, 3),
    noise=st.sampled_from([50, 30, 0]),
    movement=st.sampled_from(["general", "planar"]),
    movable=st.sampled_from(["both", "tx", "rx", "none"]),
    layout=st.sampled_from(["spread", "random"]),
)
def test_no_method_passes_the_bound(
    draw_channel, seed, antennas, users, paths, noise, movement, movable, layout
):
    scenario = Scenario(
        num_antennas=antennas, num_users=users, num_tx_paths=paths, noise_power_dbm=noise,
        tx_region=1.5, movement=movement, movable=movable, initial_layout=layout,
    )  # fmt: skip
    channel = draw_channel(seed, scenario=scenario)
    found = (
        solve_search(channel, scenario),
        solve_bcd(channel, scenario, max_iterations=500, tolerance=0),
    )
    assert max(s.weighted_sum_rate for s in found) <= upper_bound(channel, scenario, branches=30)


@pytest.mark.parametrize("movement", ["general", "planar"])
def test_the_bound_is_exact_for_one_user_with_one_path(movement):
    channel = Channel([[[0.3, 0.4]]], [[[-0.5, 0.1]]], [[[0.8j]]])
    scenario = Scenario(num_users=1, weights=[2], movement=movement)
    h = channel.matrix(square(5, 4), [[0, 0]])
    exact = weighted_sum_rate(h, wmmse(h, scenario), scenario)
    assert exact <= upper_bound(channel, scenario) == pytest.approx(exact, rel=1e-9)


def test_the_margin_covers_a_peak_between_grid_points():
    directions = [[[1, 0], [-1, 0]]]
    for phase in np.linspace(0, 1, 7):
        channel = Channel(
            directions, directions, [[[1, 1j**phase], [1j**phase, 1j ** (2 * phase)]]]
        )
        scenario = Scenario(
            num_antennas=1, num_users=1, tx_region=0.5, rx_region=0.5, noise_power_dbm=30
        )
        assert 16 <= gain_envelopes(channel, scenario)[0].max() <= 16 * 1.04
