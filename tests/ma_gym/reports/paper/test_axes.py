"""The labels, scales and ticks of a report's figures."""

import contextlib
import inspect
import itertools
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import io

import ma_gym
from ma_gym._problem.settings import DECLARATIONS
from ma_gym._reports import quantities
from ma_gym._reports.charts import Chart, Curve
from ma_gym._reports.paper import figures
from ma_gym._reports.paper.axis_options import AxisOptions
from ma_gym._reports.plots import draw, draw_ranking
from ma_gym._reports.sweeps import SweepResult, sweep_chart
from ma_gym._sources.sources import _MODELS
from ma_gym.cli import main

SMALL = {"num_antennas": 2, "max_episode_steps": 2, "episodes": 3, "verbose": False}


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved, by their files' stems. No time goes into their pictures."""
    saved = {}

    def keep(figure, path, **_):
        path.touch()
        saved[path.stem] = figure

    monkeypatch.setattr("ma_gym._reports.plots.atomic_path", contextlib.nullcontext)
    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("axes")
    ma_gym.sweep(["hold", "random"], {"max_power_dbm": [-10, 30]}, out=folder / "power", **SMALL)
    ma_gym.evaluate("hold", out=folder / "one", **SMALL)
    return folder


def chart_of(rows):
    """A sweep's chart with a result for each row of swept values."""
    results = [SweepResult("p", row, {"mean": 1.0, "ci95": 0.1}, False) for row in rows]
    return sweep_chart(results, next(iter(rows[0])), "final_wsr")


def test_every_setting_and_channel_option_has_a_label_of_a_paper():
    readers = [*_MODELS.values(), ma_gym.load_paths, ma_gym.load_channels]
    options = {name for reader in readers for name in [*inspect.signature(reader).parameters][1:]}
    assert set(quantities.CHANNEL_OPTIONS) == options
    assert set(quantities.SETTINGS) == {declared.name for declared in DECLARATIONS}
    for name in [*quantities.SETTINGS, *(f"channel_options.{option}" for option in options)]:
        label = chart_of([{name: 1}]).axis_labels["xlabel"]
        assert re.fullmatch(r"[A-Z][^_.=]*", label)
        assert name.rpartition(".")[2] not in label.lower().split()


@pytest.mark.parametrize(
    ("names", "rows", "label"),
    [
        ("max_power_dbm", [[0], [10]], "Transmit power, P (dBm)"),
        ("num_rx_paths num_tx_paths", [[2, 2], [4, 4]], "Number of paths, L"),
        ("tx_region rx_region", [[2, 2], [4, 4]], "Region size (wavelengths)"),
        (
            "num_tx_paths num_rx_paths",
            [[2, 1], [4, 2]],
            "Number of transmit paths, and number of receive paths with it",
        ),
        ("search.max_rounds", [[1], [2]], "Max rounds of search"),
    ],
)
def test_settings_are_one_quantity_only_where_their_values_agree(names, rows, label):
    chart = chart_of([dict(zip(names.split(), row, strict=True)) for row in rows])
    assert chart.axis_labels == {"xlabel": label, "ylabel": "Weighted sum rate (bit/s/Hz)"}


def test_a_second_axis_has_its_symbol_in_the_legend_and_its_name_in_the_data():
    rows = [{"num_users": k, "max_power_dbm": p} for k in (1, 2) for p in (10.0, 20.0)]
    curve = chart_of(rows).curves[0]
    assert (curve.legend, curve.label) == ("p, P = 10 dBm", "p, max_power_dbm=10.0")
    rows = [{"num_users": k, "p.step": step} for k in (1, 2) for step in (1, 2)]
    assert chart_of(rows).curves[0].legend == "p, step=1"  # an option is no quantity of ours


@pytest.mark.parametrize(
    ("values", "is_logarithmic"),
    [([2, 4, 8, 16, 32], False), ([1, 50, 100], False), ([0.01, 0.1, 1], True)],
)
def test_an_axis_is_logarithmic_only_over_decades(values, is_logarithmic):
    assert chart_of([{"csi_error": value} for value in values]).log_x is is_logarithmic


def test_the_options_reach_their_figures_and_the_command_repeats_them(runs, cli, drawn):
    def check():
        (sweep,) = drawn.pop("figure_sweep").axes
        assert (sweep.get_xlabel(), sweep.get_ylabel()) == (r"$P_\max$", "rate=y")
        assert (sweep.get_xscale(), sweep.get_yscale()) == ("linear", "log")
        assert drawn["figure_distribution"].axes[0].get_yscale() == "log"
        assert drawn["figure_time"].axes[0].get_xlabel() == "Decision time per episode (s)"
        assert not sweep.collections
        assert not drawn["figure_steps"].axes[0].collections
        assert "are 95% intervals" not in Path("out/report.tex").read_text()
        data = io.loadmat("out/figure_sweep.mat", simplify_cells=True)
        assert (data["ylabel"], data["curves"][0]["ci95"].min() > 0) == ("rate=y", True)

    scales = {"sweep": "log", "figure_distribution": "log"}
    labels = {"xlabel": r"$P_\max$", "ylabel": "rate=y"}
    ma_gym.report(runs / "power", "out", yscale=scales, intervals=False, math=True, **labels)
    check()
    command = Path("out/statement.md").read_text("utf-8").splitlines()[-2]
    with pytest.raises(SystemExit, match="0"):
        main(shlex.split(command)[1:])
    check()


def test_without_the_flag_a_label_stays_text(runs, cli, drawn):
    ma_gym.report(runs / "power", "out", xlabel=r"$\nonsense$", verbose=False)
    (sweep,) = drawn["figure_sweep"].axes
    assert sweep.get_xlabel() == r"\$\nonsense\$"
    assert sweep.collections


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (r"power --math --xlabel time=$\nonsense$", "Unknown symbol"),
        ("power --math --ylabel $x", "not mathematics"),
        ("power --math --label hold=$x^$", "not mathematics"),
        ("power --xscale log", "x = -10"),
        ("power --xscale logarithmic", "'log'"),
        ("power --metric distance --yscale log", "y = 0"),
        ("power --xlabel learning=a", "do not give"),
        ("one --ylabel a", "distribution=a"),
    ],
)
def test_a_wrong_option_gives_one_line_and_replaces_no_file(runs, cli, drawn, words, cause):
    Path("out").mkdir()
    Path("out/report.json").write_text('{"format_version": 1, "files": ["figure_sweep.pdf"]}')
    Path("out/figure_sweep.pdf").write_text("old")
    status, _, errors = cli(f"report {runs}/{words} --out out")
    assert (status, errors.count("\n"), cause in errors) == (2, 1, True), errors
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "figure_sweep.pdf",
        "report.json",
    ]
    assert Path("out/figure_sweep.pdf").read_text() == "old"


def test_a_logarithmic_axis_keeps_x_of_zero_and_tells_of_an_interval_that_is_cut(tmp_path, drawn):
    curve = Curve("p", [0, 0.02, 1], np.array([1.0, 2, 3]), np.array([2.0, 0.1, 0.1]))
    given = {"sweep": figures.Figure("", Chart("csi_error", "final_wsr", [curve]))}
    notes = []
    chart = AxisOptions(xscale=["log"], yscale=["log"]).apply(given, notes)["sweep"].chart
    draw([chart], tmp_path / "chart.png")
    (axes,) = drawn["chart"].axes
    points = np.column_stack([curve.x, curve.y])
    assert all(axes.bbox.contains(*point) for point in axes.transData.transform(points))
    assert "reaches 0" in notes[0]


def assert_ticks_are_legible(figure):
    figure.draw_without_rendering()
    axes = figure.axes[-1]
    low, high = axes.get_xlim()
    labels = [text for text in axes.get_xticklabels(which="both") if text.get_text()]
    boxes = [text.get_window_extent() for text in labels if low <= text.get_position()[0] <= high]
    assert len(boxes) > 1
    assert not any(a.padded(1).overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("least", "ratio"), [(1.2e-4, 1.1), (2.1e-4, 4.3), (1.1e-3, 9), (1e-4, 300)]
)
def test_the_labels_of_times_do_not_overlap(runs, tmp_path, drawn, least, ratio):
    times = [least, least * ratio]
    evaluation = ma_gym.load_run(runs / "power")[0]
    for summary, seconds in zip(evaluation.summary.values(), times, strict=True):
        summary["seconds"]["mean"] = seconds
    draw_ranking(evaluation, "final_wsr", tmp_path / "comparison.png")
    assert_ticks_are_legible(drawn["comparison"])
    assert (drawn["comparison"].axes[-1].get_xscale() == "log") is (ratio > 100)
    curves = [Curve("p", [seconds], np.ones(1), np.zeros(1)) for seconds in times]
    draw([Chart("seconds", "final_wsr", curves, log_x=True)], tmp_path / "chart.png")
    assert_ticks_are_legible(drawn["chart"])
