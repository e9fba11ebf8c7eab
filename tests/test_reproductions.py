"""The checks of scripts/reproduce.py, on smaller samples than those of the manual."""

import functools
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import baselines

ROOT = Path(__file__).parents[1]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # the script adds to it
    return runpy.run_path(str(ROOT / "scripts" / "reproduce.py"))


@pytest.fixture
def brief_search(monkeypatch):
    brief = functools.partial(baselines.solve_search, restarts=0)
    monkeypatch.setattr(baselines, "solve_search", brief)


@pytest.mark.parametrize("case", range(3))
def test_mimo_has_the_published_fixed_capacity(script, case):
    *sizes, published, _ = script["MIMO_CASES"][case]
    fixed = script["fixed_capacities"](2000, script["mimo_settings"](*sizes))
    assert fixed.mean() == pytest.approx(published, rel=0.015)


@pytest.mark.slow
def test_search_has_the_published_gain_in_mimo(script):
    """A few channels differ in strength from the mean, so the gain is what compares."""
    *sizes, published_fixed, published_movable = script["MIMO_CASES"][1]
    settings = script["mimo_settings"](*sizes)
    movable = script["final_rates"]("search,restarts=2", 6, 1, settings)
    gains = movable - script["fixed_capacities"](6, settings)
    assert gains.mean() > published_movable - published_fixed


@pytest.mark.slow
@pytest.mark.usefixtures("brief_search")
def test_search_passes_the_peer_on_two_of_its_channels(script, outside_data, tmp_path):
    with np.load(outside_data("fwmmse_peer.npz")) as peer:
        np.savez(tmp_path / "two.npz", **{name: peer[name][:2] for name in peer})
    assert script["main"](["multi-user-mimo", str(tmp_path / "two.npz")]) == 0


@pytest.mark.usefixtures("brief_search")
def test_a_result_that_does_not_hold_is_shown_and_sets_the_status(script, tmp_path, capsys):
    directions, gains = np.zeros((2, 4, 1, 2)), np.ones((2, 4, 1))
    paths = {"tx_directions": directions, "rx_directions": directions, "path_gains": gains}
    np.savez(tmp_path / "strong.npz", rate=[100, 101], **paths)
    assert script["main"](["multi-user-mimo", str(tmp_path / "strong.npz")]) == 1
    assert "| 0 of 2 | 2 of 2 | **no** |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("multi-user-mimo absent.npz", "absent.npz"),
        ("multi-user-mimo other.npz", "other.npz lacks tx_directions"),
        ("pinching --channels 1", "at least 2"),
    ],
)
def test_bad_input_is_named(script, arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("other.npz", rate=[1])
    with pytest.raises(SystemExit, match="2"):
        script["main"](arguments.split())
    assert message in capsys.readouterr().err


def test_the_closed_form_of_pinching_is_the_integral_over_the_room(script):
    def rate(y, snr_db):
        return np.log2(1 + 10 ** (snr_db / 10) * (3e8 / (4 * np.pi * 28e9)) ** 2 / (y**2 + 9))

    for side, snr_db in script["PINCHING_CASES"]:
        integral, _ = integrate.quad(rate, -side / 2, side / 2, args=(snr_db,))
        assert script["pinching_closed_form"](side, snr_db) == pytest.approx(integral / side)


@pytest.mark.slow
def test_the_pinching_rates_are_those_of_the_closed_form(script):
    del script["PINCHING_CASES"][1:-1]  # which leaves one room of each size
    rows = list(script["pinching"](channels=200, strips=24))
    assert [row.holds for row in rows] == [True] * 2


@pytest.mark.slow
def test_the_outages_are_those_of_jakess_model(script):
    rows = list(script["fluid"](channels=600, paths=64, draws=20_000))
    assert [row.holds for row in rows] == [True] * 3
