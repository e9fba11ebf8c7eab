import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import ma_gym

DISTANCES = np.array([0.1, 0.25, 0.4, 0.5, 0.8, 1.3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("angles", "heading", "correlation"),
    [
        ("paper", (1, 0), j0(np.pi * DISTANCES) ** 2),
        ("paper", (0, 1), j0(2 * np.pi * DISTANCES)),
        *[("ring", h, j0(2 * np.pi * DISTANCES)) for h in ((1, 0), (0, 1), (0.6, -0.8))],
        *[("sphere", h, np.sinc(2 * DISTANCES)) for h in ((1, 0), (0, 1), (0.6, -0.8))],
        ("square", (1, 0), np.sinc(2 * DISTANCES)),
        ("square", (0.6, -0.8), np.sinc(1.2 * DISTANCES) * np.sinc(1.6 * DISTANCES)),
    ],
)
@pytest.mark.parametrize("model", ["gaussian", "rician"])
def test_each_angle_law_gives_its_correlation_at_both_ends(model, angles, heading, correlation):
    sizes = {"num_antennas": 1, "num_users": 64}
    options = {"channels": model, "channel_options": {"angles": angles}, "normalize_gains": True}
    channels = ma_gym.draw_channels(300, **sizes, **options)
    rx = np.zeros((64, 2))
    here = np.array([channel.matrix([[0, 0]], rx) for channel in channels])
    for distance, expected in zip(DISTANCES, correlation, strict=True):
        step = distance * np.array(heading)
        for layout in ([step], rx), ([[0, 0]], rx + step):
            there = np.array([channel.matrix(*layout) for channel in channels])
            assert np.mean(there * here.conj()) == pytest.approx(expected, abs=0.03)


def test_an_unknown_law_is_refused():
    with pytest.raises(ValueError, match="did you mean 'sphere'"):
        ma_gym.draw_channels(1, channel_options={"angles": "sphear"})


def draw(model, count, paths, users=4, **options):
    sizes = {"num_users": users, "num_tx_paths": paths, "num_rx_paths": paths}
    return ma_gym.draw_channels(
        count, channels=model, channel_options=options, noise_power_dbm=-50, **sizes
    )


def gains_of(channels):
    """[users of all channels, L]"""
    return np.concatenate([channel.path_gains for channel in channels])


@pytest.mark.parametrize("model", ["gaussian", "rician", "rayleigh"])
def test_the_square_law_fills_the_square_at_both_ends(model):
    channels = draw(model, 100, 4, angles="square")
    for side in "tx_directions", "rx_directions":
        x, y = np.array([getattr(channel, side) for channel in channels]).reshape(-1, 2).T
        counts, _, _ = np.histogram2d(x, y, bins=5, range=[(-1, 1), (-1, 1)])
        assert counts.sum() == len(x)
        assert stats.chisquare(counts.ravel()).pvalue > 0.01


@pytest.mark.parametrize(
    ("first_path_share", "shares"),
    [(None, [0.25] * 4), (0.7, [0.7, 0.1, 0.1, 0.1]), (0.5, [1.0]), (None, [1.0])],
)
def test_rayleigh_paths_are_independent_and_gaussian_with_their_shares(first_path_share, shares):
    loss = {"nearest": 10, "farthest": 10, "path_loss_exponent": 2}  # c = 1e-6
    channels = draw("rayleigh", 100, len(shares), 32, first_path_share=first_path_share, **loss)
    standard = gains_of(channels) / np.sqrt(1e-6 * np.array(shares) / 2)
    parts = np.concatenate([standard.real, standard.imag], axis=1).T
    assert min(stats.kstest(part, "norm").pvalue for part in parts) > 0.001
    np.testing.assert_allclose(np.cov(parts), np.eye(len(parts)), atol=0.08)


def test_rayleigh_distances_are_uniform_and_do_not_depend_on_the_number_of_paths():
    def distances(paths):
        lossless = gains_of(draw("rayleigh", 100, paths, path_loss_exponent=0))
        lossy = gains_of(draw("rayleigh", 100, paths, path_loss_exponent=2))
        return np.abs(lossless / lossy)[:, 0]

    assert stats.kstest(distances(1), "uniform", args=(20, 80)).pvalue > 0.01
    np.testing.assert_allclose(distances(7), distances(1))


@pytest.mark.parametrize("model", ["rician", "rayleigh"])
def test_a_carrier_sets_the_gain_of_free_space(model):
    free_space_db = -(32.448 + 20 * np.log10(28))  # the usual formula for 1 m and GHz
    expected = gains_of(draw(model, 2, 3, reference_gain_db=free_space_db, path_loss_exponent=2))
    found = gains_of(draw(model, 2, 3, carrier_ghz=28, path_loss_exponent=2))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("rician", {"carrier_ghz": 28, "reference_gain_db": -40}, "give one of them"),
        ("rayleigh", {"carrier_ghz": 28, "reference_gain_db": -40}, "give one of them"),
        ("rayleigh", {"carrier_ghz": 28e9}, "carrier_ghz=28000000000.0 is past the limit"),
        ("rayleigh", {"first_path_share": 1.5}, "first_path_share=1.5 is past the limit"),
        ("rayleigh", {"rician_factor": 1}, "unknown channel option 'rician_factor'"),
        ("rician", {"first_path_share": 0.5}, "unknown channel option 'first_path_share'"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        draw(model, 1, 4, **options)


def test_a_rician_factor_of_zero_loses_a_path_and_points_to_the_rayleigh_model():
    with pytest.warns(UserWarning, match="3 of the 4 paths.*channels='rayleigh'"):
        gains = gains_of(draw("rician", 2, 4, rician_factor=0))
    assert not gains[:, 0].any()
    assert gains[:, 1:].all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert gains_of(draw("rician", 2, 1, rician_factor=0)).all()


def test_own_data_named_rayleigh_wins_over_the_model_and_a_folder_of_results_does_not(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    settings = {"num_users": 1, "normalize_gains": True}
    of_model = ma_gym.draw_channels(2, channels="rayleigh", **settings)
    for _ in range(2):
        ma_gym.evaluate("hold", episodes=2, out="rayleigh", channels="rayleigh", **settings)
    assert ma_gym.draw_channels(2, channels="rayleigh", **settings) == of_model
    shutil.rmtree("rayleigh")
    table = Path(__file__).parents[2] / "samples" / "paths_v1.csv"
    shutil.copy(table, "rayleigh")
    of_table = ma_gym.draw_channels(2, channels=table, **settings)
    assert ma_gym.draw_channels(2, channels="rayleigh", **settings) == of_table
