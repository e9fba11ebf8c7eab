"""`plot_layout`, and `ma-gym render` to a PDF or PNG."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import ma_gym


class Ramp:
    """A channel without paths, whose gain rises with x and ends at x = 2."""

    def matrix(self, tx, rx):
        if tx[:, 0].max() > 2:
            raise ValueError("past the end of the table")
        return (4 + tx[:, :1]) * (2 + rx[:, 1])


def state(**settings):
    env = ma_gym.MovableAntennaEnv(**{"num_antennas": 2, "initial_layout": "compact"} | settings)
    env.reset(seed=0)
    return env.channel, env.scenario, env.tx_positions, env.rx_positions


@pytest.mark.parametrize("channels", ["gaussian", Ramp()])
def test_each_pixel_has_the_gain_at_its_own_place(channels):
    layout = state(num_antennas=1, num_users=1, tx_region=(3, 1), channels=channels)
    channel, _, _, rx = layout
    (image,) = ma_gym.plot_layout(*layout).axes[0].images
    shown = image.get_array()
    left, right, low, high = image.get_extent()
    x = left + (np.arange(shown.shape[1]) + 0.5) * (right - left) / shown.shape[1]
    y = low + (np.arange(shown.shape[0]) + 0.5) * (high - low) / shown.shape[0]
    places = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    gains = np.abs(channel.matrix(places, rx)).reshape(shown.shape) ** 2
    np.testing.assert_allclose(
        shown, np.maximum(10 * np.log10(gains / gains.mean()), -10), atol=1e-9
    )


@pytest.mark.parametrize(
    ("settings", "users"),
    [
        ({"tx_region": (5, 0), "ports": (21, 1), "rx_region": (2, 0)}, 4),
        ({"movement": "planar", "num_users": 5, "antennas_per_user": 2}, 4),
        ({"channels": Ramp(), "num_users": 1}, 1),
        ({"tx_region": (0, 500), "rx_region": 0}, 0),
    ],
)
def test_every_antenna_is_in_its_panel_and_all_text_is_on_the_page(settings, users):
    _, scenario, tx, rx = layout = state(**settings)
    figure = ma_gym.plot_layout(*layout)
    *panels, bar = figure.axes
    assert len(panels) == 1 + users
    for axes, array in zip(panels, [tx, *np.split(rx, scenario.num_users)], strict=False):
        np.testing.assert_array_equal(axes.lines[0].get_xydata(), array)
    assert "wavelengths" in panels[0].get_xlabel() + panels[0].get_ylabel()
    assert bar.get_xlabel().endswith("(dB)")
    figure.draw_without_rendering()
    corners = figure.get_tightbbox().get_points()
    assert all(figure.bbox_inches.contains(*corner) for corner in corners)


def test_the_users_own_savefig_gives_a_column_with_truetype_fonts(tmp_path):
    with matplotlib.rc_context({"pdf.fonttype": 3, "savefig.bbox": "tight"}):
        ma_gym.plot_layout(*state(), users=0).savefig(tmp_path / "layout.pdf")
    pdf = (tmp_path / "layout.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(251.06, abs=0.01)
    assert (b"/Type3" in pdf, b"/FontFile2" in pdf) == (False, True)


def test_a_batch_too_many_users_and_a_channel_that_fails_are_refused():
    channel, scenario, tx, rx = state()
    with pytest.raises(ValueError, match="give one layout"):
        ma_gym.plot_layout(channel, scenario, [tx], rx)
    with pytest.raises(ValueError, match="users=5"):
        ma_gym.plot_layout(channel, scenario, tx, rx, users=5)
    with pytest.raises(ValueError, match="past the end"):
        ma_gym.plot_layout(Ramp(), scenario, tx + 3, rx)


@pytest.mark.parametrize(("name", "start"), [("end.PDF", b"%PDF"), ("end.png", b"\x89PNG")])
def test_render_draws_the_layout_with_which_the_episode_ends(cli, monkeypatch, name, start):
    drawn = []
    plot_layout = ma_gym.plot_layout

    def watch(*layout):
        drawn.append(ma_gym.score(*layout).value)
        return plot_layout(*layout, users=0)

    monkeypatch.setattr("ma_gym._reports.layout.plot_layout", watch)
    assert cli(f"render --policy random --seed 3 --set num_antennas=2 --out {name}")[0] == 0
    assert Path(name).read_bytes().startswith(start)
    played = ma_gym.evaluate("random", seed=3, episodes=1, num_antennas=2, verbose=False)
    assert drawn == pytest.approx([played.episodes[0]["final_wsr"]], rel=1e-3)


@pytest.mark.slow
def test_importing_the_package_loads_no_matplotlib():
    code = "import sys, ma_gym; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
