"""Each link and objective against plain formulas, and against CVXPY's cone programs."""

import dataclasses
import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ma_gym
from ma_gym import Channel, Scenario, score

UPLINK = {"link": "uplink"}
FAIR = {"objective": "min_rate"}
FRUGAL = {"objective": "least_power", "target_rate": 2.0}
SIZES = [(16, 4), (4, 4), (3, 5), (1, 1)]  # antennas and users


class Fixed:
    """A channel that is the same everywhere."""

    def __init__(self, h):
        self.h = np.array(h, complex)

    def matrix(self, tx, rx):
        return self.h


def problem(seed, antennas=4, users=3, **settings):
    """A channel whose users' gains differ, a scenario and a random layout."""
    scenario = Scenario(num_antennas=antennas, num_users=users, **settings)
    (drawn,) = ma_gym.draw_channels(1, seed, num_users=users)
    scales = 10 ** np.random.default_rng(seed).uniform(-0.5, 0.5, (users, 1, 1))
    channel = Channel(drawn.tx_directions, drawn.rx_directions, drawn.path_response * scales)
    (tx,), (rx,) = ma_gym.random_layouts(scenario, 1, seed)
    return channel, scenario, tx, rx


def score_matrix(h, **settings):
    scenario = Scenario(num_antennas=len(h), **settings)
    (tx,), (rx,) = ma_gym.random_layouts(scenario, 1, 0)
    return score(Fixed(h), scenario, tx, rx)


def uplink_rates(h, combiners, powers, noise):
    rates = []
    for k, u in enumerate(combiners.T):
        received = powers * np.abs(u.conj() @ h) ** 2
        rest = np.delete(received, k).sum() + noise * np.linalg.norm(u) ** 2
        rates.append(np.log2(1 + received[k] / rest))
    return np.array(rates)


def mmse(h, powers, noise):
    return np.linalg.solve(noise * np.eye(len(h)) + (h * powers) @ h.conj().T, h)


def downlink_rates(h, w, noise, each=1):
    rates = []
    for start in range(0, h.shape[1], each):
        own = np.arange(start, start + each)
        received = h[:, own].conj().T @ w
        rest = np.delete(received, own, axis=1)
        with_own, without = (noise * np.eye(each) + a @ a.conj().T for a in (received, rest))
        rates.append(np.log2(np.linalg.det(with_own).real / np.linalg.det(without).real))
    return np.array(rates)


def powers_of(w):
    return np.linalg.norm(w, axis=0) ** 2


def rates_of(result, scenario):
    h, w = result.channel_matrix, result.beamformer
    if scenario.link == "uplink":
        return uplink_rates(h, w, powers_of(w), scenario.noise_power)
    return downlink_rates(h, w, scenario.noise_power, scenario.antennas_per_user)


def directions(name, h, scenario):
    if name == "zf":
        return h @ np.linalg.inv(h.conj().T @ h)
    if name == "mrt":
        return h
    return mmse(h, scenario.max_power / (h.shape[1] if name == "rzf" else 1), scenario.noise_power)


def least_powers(gains, sinr, noise):
    """The powers that give `sinr` through fixed gains [receiver, signal], or else None."""
    own = np.diag(np.diag(gains))
    powers = np.linalg.solve(own / sinr - (gains - own), np.full(len(gains), noise))
    return powers if (powers > 0).all() else None


def highest_rate(is_possible):
    low, high = 0.0, 30.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if is_possible(2**middle - 1) else (low, middle)
    return low


def least_uplink_powers(h, sinr, noise, give_up):
    """Yates's iteration, which rises to the least powers under MMSE; None past `give_up`."""
    powers = np.zeros(h.shape[1])
    while powers.max() <= give_up:
        gains = np.einsum("mk,mk->k", h.conj(), mmse(h, powers, noise)).real
        new = sinr * (1 / gains - powers)
        if np.allclose(new, powers, rtol=1e-9, atol=0):
            return new
        powers = new
    return None


def cone_program_power(h, sinr, noise):
    w = cp.Variable(h.shape, complex=True)
    amplitudes = h.conj().T / np.sqrt(noise) @ w
    constraints = [
        np.sqrt(1 + 1 / sinr) * cp.real(amplitudes[k, k]) >= cp.norm(cp.hstack([amplitudes[k], 1]))
        for k in range(h.shape[1])
    ]
    return cp.Problem(cp.Minimize(cp.norm(w, "fro")), constraints).solve(cp.CLARABEL) ** 2


@pytest.mark.parametrize("name", ["wmmse", "zf", "mrt"])
@pytest.mark.parametrize(("antennas", "users"), SIZES)
def test_the_uplinks_combiners_are_the_textbook_ones_at_full_power(name, antennas, users):
    if name == "zf" and users > antennas:
        with pytest.raises(ValueError, match="cannot separate 5 users with 3 antennas"):
            problem(0, antennas, users, beamforming=name, **UPLINK)
        return
    weights = tuple(range(1, users + 1))
    channel, scenario, tx, rx = problem(
        0, antennas, users, beamforming=name, weights=weights, max_power_dbm=23, **UPLINK
    )
    result, h = score(channel, scenario, tx, rx), channel.matrix(tx, rx)
    combiners = directions(name, h, scenario)
    rates = uplink_rates(h, combiners, scenario.max_power, scenario.noise_power)
    assert result.user_rates == pytest.approx(rates, abs=1e-9)
    assert result.value == pytest.approx(rates @ weights, abs=1e-9)
    expected = combiners * np.sqrt(scenario.max_power / powers_of(combiners))
    assert result.beamformer == pytest.approx(expected, abs=1e-9)
    assert ma_gym.weighted_sum_rate(h, expected, scenario) == pytest.approx(result.value)
    assert ma_gym.sinr(h, expected, scenario) == pytest.approx(2**rates - 1)


@pytest.mark.parametrize(("antennas", "users"), SIZES)
def test_the_downlinks_least_power_and_highest_least_rate_are_the_cone_programs(antennas, users):
    channel, scenario, tx, rx = problem(1, antennas, users, **FAIR)
    fair, h = score(channel, scenario, tx, rx), channel.matrix(tx, rx)
    assert rates_of(fair, scenario) == pytest.approx(fair.value, abs=1e-8)
    # No higher common rate is possible if this one already needs all the power.
    needed = cone_program_power(h, 2**fair.value - 1, scenario.noise_power)
    assert needed == pytest.approx(scenario.max_power, rel=1e-5)
    assert powers_of(fair.beamformer).sum() == pytest.approx(scenario.max_power, rel=1e-12)

    frugal = dataclasses.replace(scenario, objective="least_power", target_rate=1.1)
    result = score(channel, frugal, tx, rx)
    needed = cone_program_power(h, 2**1.1 - 1, scenario.noise_power)
    assert result.value == pytest.approx(-10 * np.log10(needed) - 30, abs=1e-5)
    assert rates_of(result, frugal) == pytest.approx(1.1, abs=1e-9)
    assert result.target_met is True
    assert fair.target_met is True


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("antennas", "users"), SIZES)
def test_the_uplinks_powers_are_those_of_yates_iteration(seed, antennas, users):
    channel, scenario, tx, rx = problem(seed, antennas, users, max_power_dbm=22, **FAIR, **UPLINK)
    fair, h = score(channel, scenario, tx, rx), channel.matrix(tx, rx)
    assert rates_of(fair, scenario) == pytest.approx(fair.value, abs=1e-8)
    powers = least_uplink_powers(h, 2**fair.value - 1, scenario.noise_power, np.inf)
    assert powers.max() == pytest.approx(scenario.max_power, rel=1e-5)
    assert powers_of(fair.beamformer) == pytest.approx(powers, rel=1e-5)

    frugal = dataclasses.replace(scenario, objective="least_power", target_rate=1.1)
    powers = least_uplink_powers(h, 2**1.1 - 1, scenario.noise_power, np.inf)
    result = score(channel, frugal, tx, rx)
    assert powers_of(result.beamformer) == pytest.approx(powers, rel=1e-6)
    assert result.value == pytest.approx(-10 * np.log10(powers.sum()) - 30, abs=1e-6)


@pytest.mark.parametrize(
    ("link", "name"),
    [*itertools.product(["downlink", "uplink"], ["zf", "mrt"]), ("downlink", "rzf")],
)
def test_linear_beamformers_keep_their_directions_and_take_the_best_powers(link, name):
    channel, scenario, tx, rx = problem(2, 8, 3, link=link, beamforming=name, **FAIR)
    h, noise = channel.matrix(tx, rx), scenario.noise_power
    units = directions(name, h, scenario)
    units = units / np.linalg.norm(units, axis=0)
    gains = np.abs(h.conj().T @ units) ** 2
    gains, used = (gains, np.sum) if link == "downlink" else (gains.T, np.max)

    def is_possible(sinr):
        powers = least_powers(gains, sinr, noise)
        return powers is not None and used(powers) <= scenario.max_power

    fair = score(channel, scenario, tx, rx)
    assert fair.value == pytest.approx(highest_rate(is_possible), abs=1e-5)
    frugal = dataclasses.replace(scenario, objective="least_power", target_rate=0.5)
    expected = units * np.sqrt(least_powers(gains, 2**0.5 - 1, noise))
    assert score(channel, frugal, tx, rx).beamformer == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_missed_target_is_finite_and_worse_than_any_power(link):
    """One antenna can give two users an SINR below 1 each, which is 1 bit/s/Hz, and no more."""
    settings = {"num_users": 2, "link": link, "objective": "least_power"}
    targets = 0.9, 0.999999, 1.0, 1.2, 3.0
    results = [score_matrix([[1, 0.5j]], target_rate=target, **settings) for target in targets]
    assert [result.target_met for result in results] == [True, True, False, False, False]
    values = [result.value for result in results]
    assert np.isfinite(values).all()
    assert values == sorted(values, reverse=True)
    assert all(result.feasible for result in results)
    assert -values[1] > 60  # dBm, far past P, which does not limit it


def test_a_given_beamformer_is_judged_by_its_own_power_and_rates():
    channel, scenario, tx, rx = problem(0, **FRUGAL)
    best = score(channel, scenario, tx, rx)
    louder, quieter = (score(channel, scenario, tx, rx, best.beamformer * g) for g in (1e8, 0.99))
    assert (louder.target_met, louder.feasible) == (True, True)
    assert louder.value == pytest.approx(best.value - 160)
    assert quieter.target_met is False
    assert quieter.value < louder.value


def test_the_uplink_limits_each_users_power_and_the_downlink_their_sum():
    channel, scenario, tx, rx = problem(0, **UPLINK)
    w = score(channel, scenario, tx, rx).beamformer
    assert score(channel, scenario, tx, rx, w).feasible
    assert not score(channel, scenario, tx, rx, w * [1.01, 0.1, 0.1]).feasible
    assert not score(channel, dataclasses.replace(scenario, link="downlink"), tx, rx, w).feasible


@pytest.mark.parametrize("settings", [FAIR, FRUGAL, FAIR | UPLINK, FRUGAL | UPLINK], ids=str)
def test_a_user_of_weight_zero_is_neither_served_nor_counted(settings):
    channel, scenario, tx, rx = problem(3, weights=(1, 0, 5), **settings)
    result = score(channel, scenario, tx, rx)
    without = score_matrix(result.channel_matrix[:, [0, 2]], num_users=2, **settings)
    assert result.value == pytest.approx(without.value, abs=1e-9)
    assert not result.beamformer[:, 1].any()


@pytest.mark.parametrize(("antennas", "each"), [(4, 4), (2, 4), (6, 2)])
@pytest.mark.parametrize("power_dbm", [-10, 15, 45])
def test_one_user_gets_the_capacity(antennas, each, power_dbm):
    channel, scenario, tx, rx = problem(
        4, antennas, 1, antennas_per_user=each, max_power_dbm=power_dbm
    )
    gains = np.linalg.svd(channel.matrix(tx, rx), compute_uv=False) ** 2 / scenario.noise_power
    while (level := (scenario.max_power + np.sum(1 / gains)) / len(gains)) < 1 / gains[-1]:
        gains = gains[:-1]
    assert score(channel, scenario, tx, rx).value == pytest.approx(
        np.log2(level * gains).sum(), abs=1e-9
    )


def plain_wmmse(h, w, scenario, iterations):
    """Shi, Razaviyayn, Luo and He's iteration, with the power limit scaled into the noise."""
    each, noise, power = scenario.antennas_per_user, scenario.noise_power, scenario.max_power
    for _ in range(iterations):
        matrix, right = np.zeros((len(h), len(h)), complex), []
        for k, weight in enumerate(scenario.user_weights):
            own = slice(k * each, (k + 1) * each)
            received = h[:, own].conj().T @ w
            u = np.linalg.solve(
                noise * np.eye(each) + received @ received.conj().T, received[:, own]
            )
            v = weight * np.linalg.inv(np.eye(each) - u.conj().T @ received[:, own])
            load = u @ v @ u.conj().T
            matrix += h[:, own] @ load @ h[:, own].conj().T
            matrix += noise / power * np.trace(load) * np.eye(len(h))
            right.append(h[:, own] @ u @ v)
        w = np.linalg.solve(matrix, np.hstack(right))
        w *= np.sqrt(power) / np.linalg.norm(w)
    return downlink_rates(h, w, noise, each) @ scenario.user_weights


@pytest.mark.parametrize(
    ("antennas", "users", "each", "weights"),
    [(8, 2, 2, None), (16, 3, 2, (1, 2, 0.5)), (4, 3, 2, None), (6, 2, 3, (0, 1))],
)
def test_several_streams_get_a_fixed_point_of_wmmse(antennas, users, each, weights):
    channel, scenario, tx, rx = problem(
        5, antennas, users, antennas_per_user=each, weights=weights, max_power_dbm=20
    )
    result, h = score(channel, scenario, tx, rx), channel.matrix(tx, rx)
    assert result.user_rates == pytest.approx(rates_of(result, scenario), abs=1e-9)
    assert powers_of(result.beamformer).sum() == pytest.approx(scenario.max_power, rel=1e-12)
    assert plain_wmmse(h, result.beamformer, scenario, 50) == pytest.approx(result.value, abs=1e-5)
    matched = h * np.sqrt(scenario.max_power) / np.linalg.norm(h)
    assert result.value > plain_wmmse(h, matched, scenario, 300) - 1e-5
    assert ma_gym.wmmse(h, scenario) == pytest.approx(result.beamformer, abs=1e-6)


@pytest.mark.parametrize("name", ["zf", "rzf", "mrt"])
def test_linear_beamformers_give_each_of_a_users_antennas_a_stream(name):
    channel, scenario, tx, rx = problem(6, 8, 2, antennas_per_user=2, beamforming=name)
    result = score(channel, scenario, tx, rx)
    apart = score_matrix(channel.matrix(tx, rx), num_users=4, beamforming=name)
    assert result.beamformer == pytest.approx(apart.beamformer, abs=1e-9)
    assert result.user_rates == pytest.approx(rates_of(result, scenario), abs=1e-9)


def test_the_peers_layouts_and_beams_score_as_it_says(outside_data):
    peer = np.load(outside_data("fwmmse_peer.npz"))
    scenario = Scenario(antennas_per_user=4, tx_region=5.5, rx_region=2.5, max_power_dbm=20)
    paths = zip(peer["tx_directions"], peer["rx_directions"], peer["path_gains"], strict=True)
    channels = [Channel(*arrays) for arrays in paths]
    layouts = peer["tx_positions"], peer["rx_positions"].reshape(12, 16, 2)
    beams = peer["beamformer"].reshape(12, 16, 16)
    beams = beams * np.sqrt(scenario.max_power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
    assert score(channels, scenario, *layouts, beams).value == pytest.approx(peer["rate"], rel=1e-6)
    assert (score(channels, scenario, *layouts).value > peer["rate"] - 1e-4).all()


LINKS = [
    UPLINK,
    FAIR,
    FRUGAL,
    FAIR | UPLINK,
    FRUGAL | UPLINK,
    {"antennas_per_user": 2},
    {"antennas_per_user": 2, "users": 1},
]
MISSED = {"objective": "least_power", "target_rate": 4.0, "antennas": 2}


@pytest.mark.parametrize("settings", [*LINKS, MISSED, FAIR | {"weights": (1, 0, 1)}], ids=str)
@pytest.mark.parametrize("is_given", [False, True])
def test_slopes_are_the_differences_of_the_value(settings, is_given):
    channel, scenario, tx, rx = problem(7, **{"antennas": 6} | settings)
    w = 0.7 * score(channel, scenario, tx + 0.03, rx).beamformer if is_given else None
    result = score(channel, scenario, tx, rx, w)
    layout = np.concatenate([tx, rx])
    steps = 1e-4 * np.eye(layout.size).reshape(-1, *layout.shape)
    ahead, behind = (
        score(channel, scenario, *np.split(layout + sign * steps, [len(tx)], 1), w, slopes=False)
        for sign in (1, -1)
    )
    field = "weighted_sum_rate" if is_given else "value"
    differences = (getattr(ahead, field) - getattr(behind, field)).reshape(layout.shape) / 2e-4
    slopes = np.concatenate([result.tx_slope, result.rx_slope])
    assert slopes == pytest.approx(differences, abs=2e-3 * np.abs(differences).max())


@given(
    settings=st.sampled_from(LINKS),
    name=st.sampled_from(["wmmse", "zf", "mrt"]),
    antennas=st.integers(1, 5),
    snr_db=st.sampled_from([-200, -40, 0, 60, 140]),
    fault=st.sampled_from(["none", "twins", "silent user", "silence", "one path", "far user"]),
    seed=st.integers(0, 1000),
)
def test_no_channel_gives_a_number_that_is_not_finite_or_too_much_power(
    settings, name, antennas, snr_db, fault, seed
):
    settings = {"users": 3} | settings
    antennas = max(antennas, settings["users"]) if name == "zf" else antennas
    _, scenario, tx, rx = problem(0, antennas, beamforming=name, **settings)
    h = np.random.default_rng(seed).normal(size=(antennas, len(rx), 2)) @ [1, 1j]
    changes = {"twins": h[:, -1], "silent user": 0, "far user": 1e-5 * h[:, 0]}
    h[:, 0] = changes.get(fault, h[:, 0])
    h = {"silence": 0 * h, "one path": np.outer(h[:, 0], h[0])}.get(fault, h)
    h = h * 10 ** ((snr_db - 15) / 20) / max(np.abs(h).max(), 1)
    with np.errstate(all="raise", under="ignore"):
        result = score(Fixed(h), scenario, tx, rx)
    for field in "value", "user_rates", "beamformer", "tx_slope", "rx_slope":
        assert np.isfinite(getattr(result, field)).all()
    assert score(Fixed(h), scenario, tx, rx, result.beamformer, slopes=False).feasible


@pytest.mark.parametrize("settings", LINKS, ids=str)
def test_a_batch_gives_each_row_what_it_gets_alone(settings):
    _, scenario, _, _ = problem(0, **settings)
    channels = ma_gym.draw_channels(5, num_users=scenario.num_users)
    tx, rx = ma_gym.random_layouts(scenario, 5, 0)
    batch = score(channels, scenario, tx, rx)
    for i, row in enumerate(zip(channels, tx, rx, strict=True)):
        alone = score(row[0], scenario, *row[1:])
        assert alone.value == pytest.approx(batch.value[i], abs=1e-11)
        assert alone.tx_slope == pytest.approx(batch.tx_slope[i], abs=1e-9)
    assert score(channels[0], scenario, tx[:0], rx[:0]).value.shape == (0,)
