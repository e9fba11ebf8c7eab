"""The search on other channels and links."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import ma_gym
from baselines import solve_search
from baselines._search import general, held_loads, tables
from baselines._search.problem import SearchProblem
from ma_gym import Channel, Scenario, random_layouts, score
from ma_gym._links import dual_uplink
from ma_gym._scoring.layouts import starting_layout

UPLINK = {"link": "uplink"}
FAIR = {"objective": "min_rate"}
FRUGAL = {"objective": "least_power", "target_rate": 2.0}
STREAMS = {"antennas_per_user": 2}
LINKS = [{}, UPLINK, FAIR, FRUGAL, FAIR | UPLINK, FRUGAL | UPLINK, STREAMS]
WAVELENGTH = 3e8 / 28e9  # metres


class OnlyMatrix:
    """It refuses other sizes than the scenario's, and places outside the regions."""

    def __init__(self, channel, scenario):
        self.channel = channel
        self.scenario = scenario

    def matrix(self, tx, rx):
        scenario = self.scenario
        assert (len(tx), len(rx)) == (scenario.num_antennas, scenario.num_rx_antennas)
        for positions, region in (tx, scenario.tx_region), (rx, scenario.rx_region):
            reach = np.broadcast_to(region, 2) / 2
            assert (np.abs(positions) <= reach + 1e-9)[:, reach > 0].all()
        return self.altered(self.channel.matrix(tx, rx), tx, rx)

    def altered(self, h, tx, rx):
        return h


def coupling(positions):
    """It reaches only a little past the least spacing, which a random layout seldom shows."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return np.maximum(1 - distances / 0.6, 0)


class Coupled(OnlyMatrix):
    def altered(self, h, tx, rx):
        return coupling(tx) @ h


class CoupledAtTheUser(OnlyMatrix):
    def altered(self, h, tx, rx):
        return h @ coupling(rx)


class Indexed(OnlyMatrix):
    def altered(self, h, tx, rx):
        return h * np.arange(1, len(tx) + 1)[:, None]


class Waveguide:
    """Pinching antennas along x, 3 m above a user who is at (13 m, 4 m)."""

    def matrix(self, tx, rx):
        x = tx[:, :1]
        distances = np.hypot(x - 13 / WAVELENGTH, 5 / WAVELENGTH)
        return np.exp(-2j * np.pi * (distances + 1.4 * x)) / (4 * np.pi * distances)


def equal_split(h, scenario):
    return np.full(h.shape, math.sqrt(scenario.max_power / h[0].size))


def leakage(states):
    return np.abs(states.channel_matrix[..., -1]).sum(axis=1)


def problem(seed=0, **keywords):
    scenario = Scenario(**{"num_antennas": 3, "num_users": 2} | keywords)
    return ma_gym.draw_channels(1, seed, num_users=scenario.num_users)[0], scenario


def random_layout(scenario, seed=0):
    return np.concatenate(random_layouts(scenario, 1, seed), axis=1)[0]


CHOICES = {
    "num_antennas": [3, 1, 4],
    "num_users": [2, 1, 3],
    "min_distance": [0.5, 0],
    "rx_region": [1, (1, 0), 0],
    "movement": ["general", "planar"],
    "movable": ["both", "tx", "rx", "none"],
    "initial_layout": ["spread", "compact", "random"],
    "fixed_users": [(), (0,)],
    "noise_power_dbm": [15, -30, 60],
}
REGIONS = [
    {"tx_region": 1.5},
    {"tx_region": 0.5},
    {"tx_region": (3, 0)},
    {"tx_region": 900},
    {"tx_region": 2, "ports": (5, 4)},
    {"tx_region": (2, 0), "ports": (3000, 1)},
]
FUNCTIONS = [
    {"beamforming": "zf"},
    {"beamforming": equal_split},
    {"objective": ma_gym.Objective(leakage, minimize=True)},
]


def assert_sound(channel, scenario, travel_cost=0.0):
    """From a random start, the solution is feasible, no worse, and what it says that it is."""
    start = random_layout(scenario)
    tx, rx = np.split(start, [scenario.num_antennas])
    solution = solve_search(
        channel, scenario, restarts=1, travel_cost=travel_cost, tx_positions=tx, rx_positions=rx
    )
    end = score(channel, scenario, solution.tx_positions, solution.rx_positions)
    moves = np.concatenate([solution.tx_positions, solution.rx_positions]) - start
    value = end.value - travel_cost * np.linalg.norm(moves, axis=1).sum()
    assert end.feasible
    assert not moves[len(tx) :][~scenario.rx_movable].any()
    assert scenario.moves_tx or not moves[: len(tx)].any()
    assert solution.user_rates == pytest.approx(end.user_rates, rel=1e-3, abs=1e-6)
    first = score(channel, scenario, tx, rx).value
    assert solution.history[[0, -1]] == pytest.approx([first, value], rel=1e-4)
    assert (np.diff(solution.history) >= -1e-9).all()
    return solution


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.fixed_dictionaries({name: st.sampled_from(values) for name, values in CHOICES.items()}),
    st.sampled_from(REGIONS),
    st.sampled_from(LINKS),
    st.sampled_from([None, OnlyMatrix, Indexed]),
    st.sampled_from([0, 0.3]),
)
def test_it_keeps_the_constraints_and_never_ends_below_the_start(
    keywords, region, link, wrap, travel_cost
):
    try:
        channel, scenario = problem(**keywords | region | link)
        starting_layout(scenario)  # a compact array may miss its cells
    except ValueError:
        reject()
    assert_sound(wrap(channel, scenario) if wrap else channel, scenario, travel_cost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "functions"),
    [*zip([FAIR, STREAMS, UPLINK], FUNCTIONS, strict=True), ({}, FUNCTIONS[2])],
)
def test_other_beamformers_and_objectives_improve_with_a_fixed_user(link, functions):
    channel, scenario = problem(**link | functions, fixed_users=(0,), initial_layout="random")
    history = assert_sound(channel, scenario).history
    assert history[-1] > history[0] + 0.1


@pytest.mark.slow
@pytest.mark.parametrize("link", [FAIR | UPLINK, STREAMS], ids=str)
@pytest.mark.parametrize("edge", ["silent user", "no signal at all", "zero weight"], indirect=True)
def test_users_without_a_signal_or_a_weight_do_no_harm(edge, link):
    channel, scenario = edge
    assert_sound(channel, dataclasses.replace(scenario, num_antennas=4, tx_region=2, **link))


@pytest.mark.parametrize("link", [{}, UPLINK, FAIR, FRUGAL | UPLINK, STREAMS], ids=str)
def test_the_rank_one_estimates_are_those_of_a_whole_inversion(link):
    channel, scenario = problem(**link, weights=(1, 2), noise_power_dbm=30)  # P = σ²
    matrices = score(channel, scenario, *random_layouts(scenario, 6, 0)).channel_matrix
    h = matrices[:1]
    held = held_loads.optimal_loads(h, scenario)

    def assert_agree(estimates, trials, factors):
        reception = dual_uplink.receive(trials, factors)
        exact = dual_uplink.held_load_values(reception, held.prices[0], held.equal_rates)
        assert np.diff(estimates[0]) == pytest.approx(np.diff(exact), abs=1e-8)

    trials = h.repeat(6, axis=0)
    trials[:, 1] = matrices[:, 1]
    assert_agree(held_loads.row_values(h, held, 1, trials[:, 1].T[None]), trials, held.factors)
    trials = h.repeat(6, axis=0)
    trials[..., 1] = matrices[..., 1]
    diagonal = np.linalg.norm(held.factors, axis=-1)[..., None] * np.eye(scenario.antennas_per_user)
    assert_agree(held_loads.column_values(h, held, 1, trials[..., 1].T[None]), trials, diagonal)


def test_the_tables_hold_the_channel_of_an_antenna_at_each_place():
    channel, scenario = problem(**STREAMS)
    layout = random_layout(scenario)
    task = SearchProblem(OnlyMatrix(channel, scenario), scenario, layout, 0)
    places = np.random.default_rng(0).uniform(-1, 1, (7, 2))
    assert (
        pytest.approx(channel.matrix(places, layout[3:])) == tables.rows_at(task, layout, places).T
    )
    columns = tables.columns_at(task, layout, places)
    for i, place in enumerate(places):
        assert pytest.approx(channel.matrix(layout[:3], [place, place])) == columns[..., i].T


@pytest.mark.parametrize("wrap", [OnlyMatrix, Coupled, CoupledAtTheUser, Indexed])
@pytest.mark.parametrize("region", [5, (900, 0)], ids=str)
def test_a_channel_whose_antennas_interact_is_found_out(wrap, region):
    channel, scenario = problem(**STREAMS, num_users=1, tx_region=region)
    task = SearchProblem(wrap(channel, scenario), scenario, random_layout(scenario), 0)
    assert tables.is_separable(task, np.random.default_rng(0)) == (wrap is OnlyMatrix)


@pytest.mark.parametrize(
    ("link", "wrap"), [*itertools.product(LINKS[1:6], [OnlyMatrix]), (UPLINK, Indexed)]
)
def test_it_finds_the_best_ports(link, wrap):
    channel, scenario = problem(**link, tx_region=(3, 0), ports=(7, 1), movable="tx")
    channel = wrap(channel, scenario)
    every = np.array(list(itertools.permutations(scenario.port_positions, 3)))
    best = score(channel, scenario, every, np.zeros((2, 2)), slopes=False).value.max()
    assert solve_search(channel, scenario).history[-1] == pytest.approx(best)


@pytest.mark.slow
def test_matrix_alone_gives_nearly_the_usual_rate():
    channel, scenario = problem(num_antennas=8, num_users=4)
    wrapped = solve_search(OnlyMatrix(channel, scenario), scenario)
    assert wrapped.converged
    assert wrapped.weighted_sum_rate > 0.99 * solve_search(channel, scenario).weighted_sum_rate


@pytest.mark.slow
@pytest.mark.parametrize(("antennas", "beamforming"), [(1, "wmmse"), (4, equal_split)])
def test_pinching_antennas_gather_in_phase_above_the_user(antennas, beamforming):
    scenario = Scenario(
        num_antennas=antennas,
        num_users=1,
        tx_region=(40 / WAVELENGTH, 0),
        rx_region=0,
        noise_power_dbm=-80,
        beamforming=beamforming,
    )
    most = math.log2(1 + antennas * 1e11 * (WAVELENGTH / (4 * np.pi * 5)) ** 2)
    solution = solve_search(Waveguide(), scenario, restarts=0)
    assert solution.weighted_sum_rate == pytest.approx(most, abs=0.01)


def test_a_travel_cost_keeps_antennas_at_home():
    channel, scenario = problem(**UPLINK)
    home = random_layout(scenario)[:3]
    ends = [
        solve_search(channel, scenario, restarts=4, travel_cost=cost, tx_positions=home)
        for cost in (0, 1, 99)
    ]
    free, careful, none = (np.linalg.norm(end.tx_positions - home, axis=1).sum() for end in ends)
    assert free > 2 * careful > none == 0


@pytest.mark.slow
def test_it_is_well_above_the_peer_on_multi_user_mimo(outside_data, monkeypatch):
    monkeypatch.setattr(general, "_FINE_STEPS", 0)  # one rough descent is enough, and is quick
    peer = np.load(outside_data("fwmmse_peer.npz"))
    scenario = Scenario(antennas_per_user=4, tx_region=5.5, rx_region=2.5, max_power_dbm=20)
    rates = []
    for paths in zip(peer["tx_directions"], peer["rx_directions"], peer["path_gains"], strict=True):
        channel = Channel(*paths)
        solution = solve_search(channel, scenario, restarts=0)
        assert score(channel, scenario, solution.tx_positions, solution.rx_positions).feasible
        rates.append(solution.weighted_sum_rate)
    assert np.mean(rates) > 1.05 * peer["rate"].mean()
