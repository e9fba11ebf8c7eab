"""`ma-gym report`, and loading stored runs."""

import csv
import json
import re
import shlex
import shutil
import subprocess
import warnings
from pathlib import Path

import gymnasium as gym
import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import io, stats

import baselines
import ma_gym
from ma_gym._reports.paper.markup import latex
from ma_gym._reports.statistics import mean_interval
from ma_gym.cli import main

SAMPLES = Path(__file__).parents[3] / "samples"
SMALL = {"num_antennas": 2, "max_episode_steps": 4, "verbose": False}
SETS = "--set num_antennas=2 --set max_episode_steps=4"
LABELS = ["my_net & co. 50%", "$x$", "=1+1", r"_[a] \b{ #~^<é>"]
POLICIES = ["gradient", "hold", "random", "best_random"]


def table(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return [float(row[name] or "nan") for row in table(path)]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """A sweep, the folder of its report, and all the text that was drawn for that."""
    folder, drawn = tmp_path_factory.mktemp("paper"), set()
    over, labels = {"num_users": [4, 1, 2]}, dict(zip(POLICIES, LABELS, strict=True))
    results = ma_gym.sweep(
        POLICIES, over, episodes=5, reference="hold", out=folder / "run", **SMALL
    )
    before, preprocess = contents(folder / "run"), Text._preprocess_math

    def watch(text, line):
        drawn.add(found := preprocess(text, line))
        return found

    with pytest.MonkeyPatch.context() as patch, matplotlib.rc_context({"text.usetex": True}):
        patch.setattr(Text, "_preprocess_math", watch)
        ma_gym.report(folder / "run", folder / "out", labels=labels, verbose=False)
    assert contents(folder / "run") == before
    return results, folder / "out", drawn


@pytest.mark.slow
def test_the_tables_have_scipys_intervals_and_paired_differences(swept):
    results, out, _ = swept
    rates = pd.DataFrame(results.episodes).pivot(index="seed", columns=["num_users", "policy"])
    for row in table(out / "table_differences.csv"):
        own, policy = rates["final_wsr"][int(row["num_users"])], row["policy"].lstrip("'")
        ours = own[POLICIES[LABELS.index(policy)]]
        low, high = stats.ttest_rel(ours, own["hold"]).confidence_interval()
        found = float(row["difference"]), float(row["difference_ci95"])
        assert found == pytest.approx(((high + low) / 2, (high - low) / 2))
    assert column(out / "table_sweep.csv", "num_users") == [1] * 4 + [2] * 4 + [4] * 4
    first, figures = table(out / "table_results.csv")[0], results[0].summary["gradient"]
    for name, known in ("final_wsr", "final_wsr"), ("percent", "percent_of_reference"):
        found = {"mean": float(first[name]), "ci95": float(first[f"{name}_ci95"])}
        assert found == pytest.approx(figures[known])
    cell = "{mean:.2f} ± {ci95:.2f}".format(**figures["final_wsr"])
    assert cell in (out / "table_results.md").read_text("utf-8")
    assert cell.replace("±", r"$\pm$") in (out / "table_results.tex").read_text()


def test_each_figure_has_the_episodes_own_numbers(swept):
    results, out, _ = swept
    env, rates = gym.make("MovableAntenna-v0", num_antennas=2), []
    for seed in range(5):
        env.reset(seed=seed)
        env.action_space.seed(seed)
        policy = baselines.RandomPolicy(env)
        rates.append([env.step(policy.predict(None)[0])[1] for _ in range(4)])
    steps = [mean_interval(own) for own in np.transpose(rates)]
    for name, part in ("wsr", "mean"), ("ci95", "ci95"):
        found = column(out / "figure_steps.csv", name)[8:12]
        assert found == pytest.approx([step[part] for step in steps], abs=1e-4)
    finals = sorted(own[-1] for own in rates)
    assert column(out / "figure_distribution.csv", "final_wsr")[13:18] == pytest.approx(finals)
    assert column(out / "figure_distribution.csv", "cdf")[12:18] == [0, 0.2, 0.4, 0.6, 0.8, 1]
    seconds = [figures["seconds"]["mean"] for figures in results[0].summary.values()]
    assert column(out / "figure_time.csv", "seconds") == pytest.approx(seconds)
    means = [results[i].summary["gradient"]["final_wsr"]["mean"] for i in (1, 2, 0)]
    assert column(out / "figure_sweep.csv", "final_wsr")[:3] == pytest.approx(means)


@pytest.mark.parametrize("name", ["sweep", "distribution", "user_rates", "steps", "time"])
def test_a_figure_is_a_column_wide_with_embedded_fonts_and_its_data_agree(swept, name):
    out = swept[1]
    pdf = (out / f"figure_{name}.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(251.06, abs=0.01)
    assert pdf.count(b"/Type /FontDescriptor") == pdf.count(b"/FontFile2") > 0
    assert (b"/Type3" in pdf, b"/Subtype /Image" in pdf) == (False, False)
    long = pd.read_csv(out / f"figure_{name}.csv").iloc[:, 1:].to_numpy()
    mat = io.loadmat(out / f"figure_{name}.mat", simplify_cells=True)
    assert [curve["label"] for curve in mat["curves"]] == LABELS
    parts = [np.column_stack([curve[k] for k in ("x", "y", "ci95")]) for curve in mat["curves"]]
    np.testing.assert_allclose(np.concatenate(parts), long)
    wide = pd.read_csv(out / f"figure_{name}.dat", sep=" ", comment="#").to_numpy()
    np.testing.assert_allclose(np.concatenate(np.split(wide, 4, axis=1)), long, rtol=1e-9)
    assert "(bit/s/Hz)" in mat["xlabel"] + mat["ylabel"]


def test_labels_stay_text(swept):
    _, out, drawn = swept
    assert {(label, False) for label in LABELS} <= drawn
    assert [row["policy"] for row in table(out / "table_results.csv")][1:3] == ["$x$", "'=1+1"]
    assert "\nmy\\_net \\& co. 50\\% & " in (out / "table_results.tex").read_text()
    assert r"| \$x\$ |" in (out / "table_results.md").read_text("utf-8")
    command = (out / "statement.md").read_text("utf-8").splitlines()[-2]
    assert {f"{p}={label}" for p, label in zip(POLICIES, LABELS, strict=True)} < {
        *shlex.split(command)
    }


@given(st.text())
def test_no_text_becomes_latex_code(text):
    ours = r"\$\\[a-zA-Z]+\$|\$(-|\^[23]|\^\\circ)\$|\\texttt\{\\char34\}|\\[a-zA-Z]+\{\}"
    accents = r"""\\[`'^~=u."rHvc]\{[a-zA-Z]\}|\\[&%$#_{}]|\{([][*]|[`']*)\}"""
    rest = re.sub(f"{ours}|{accents}", "", latex(text))
    assert re.fullmatch(r"[ -~]*", rest)
    assert not set(rest) & set("\\&%$#_{}~^[]")


@pytest.mark.skipif(
    not (shutil.which("pdffonts") and shutil.which("kpsewhich"))
    or subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode != 0,
    reason="it needs pdflatex, IEEEtran and pdffonts",
)
def test_the_report_compiles_with_its_labels_and_every_font_embedded(swept, tmp_path):
    def run(*words):
        return subprocess.run(words, cwd=tmp_path, capture_output=True, check=True).stdout.decode()

    shutil.copytree(swept[1], tmp_path, dirs_exist_ok=True)
    assert "Overfull" not in run("pdflatex", "-halt-on-error", "report.tex")
    fonts = run("pdffonts", "report.pdf").splitlines()[2:]
    assert {line.split()[-5] for line in fonts} == {"yes"}
    assert not any("Type 3" in line for line in fonts)
    text = run("pdftotext", "report.pdf", "-")
    assert all(text.count(label) >= 7 for label in LABELS[:3])


def test_a_loaded_run_is_the_one_that_was_returned(swept):
    results, out, _ = swept
    loaded = ma_gym.load_run(out.parent / "run")
    assert (loaded, str(loaded)) == (results, str(results))
    frame = pd.DataFrame(loaded.episodes).drop(columns="converged")
    stored = pd.read_csv(out.parent / "run" / "episodes.csv").drop(columns="converged")
    pd.testing.assert_frame_equal(frame, stored)


def test_the_order_the_point_the_reference_and_the_figure_can_be_chosen(swept, cli, undrawn):
    results, out, _ = swept
    flags = "--policy random --policy grad* --at num_users=2 --metric mean_wsr --label random=a=b"
    assert cli(f"report {out.parent / 'run'} {flags} --reference gradient --out out")[0] == 0
    first, second = table("out/table_results.csv")
    assert (first["policy"], second["policy"], first["num_users"]) == ("a=b", "gradient", "2")
    ours, theirs = (results[2].summary[name]["mean_wsr"]["mean"] for name in ("random", "gradient"))
    assert float(first["difference"]) == pytest.approx(ours - theirs)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--policy gradeint", "did you mean 'gradient'"),
        ("--label hold", "POLICY=TEXT"),
        ("--label hold=random", "would all be called"),
        ("--label hold=a --pool h*=b", "two labels"),
        ("--policy hold --reference random", "one of the policies shown"),
        ("--at num_users=3", "there are 1, 2, 4"),
        ("--at rx_region=2", "num_users"),
        ("--over num_user", "did you mean 'num_users'"),
        ("--metric final_objective", "have no final_objective"),
    ],
)
def test_a_wrong_choice_is_refused_and_nothing_is_written(swept, cli, flags, cause):
    status, _, errors = cli(f"report {swept[1].parent / 'run'} {flags} --out out")
    assert (status, cause in errors, Path("out").exists()) == (2, True, False)


def sampler(gain):
    return lambda generator, _: ma_gym.Channel(
        *np.zeros((2, 4, 1, 2)), gain + generator.random((4, 1))
    )


def objective(scale):
    return lambda states: scale * states.user_rates.sum(axis=-1)


CHANNELS = ma_gym.draw_channels(3)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"num_users": 3}, "--over num_users"),
        ({}, {"env": "MovableAntennaPilots-v0"}, "pilot_snr_db"),
        ({"channels": CHANNELS}, {"channels": CHANNELS[::-1]}, "channels is"),
        ({"channels": sampler(1)}, {"channels": sampler(2)}, "the problem differs"),
        ({"objective": objective(1)}, {"objective": objective(2)}, "the objective differs"),
        ({"movement_cost": 1}, {"movement_cost": 1, "reward": "gain"}, "reward"),
        ({}, {"seed": 5}, "no seed"),
    ],
)
def test_runs_of_different_problems_are_not_merged(cli, undrawn, first, second, cause):
    ma_gym.evaluate("hold", episodes=2, out="a", **SMALL, **first)
    ma_gym.evaluate("random", episodes=2, out="b", **SMALL, **second)
    assert cause in cli("report a b --out out")[2]
    assert not Path("out").exists()


def test_a_set_that_was_drawn_from_is_not_merged_with_one_that_was_dealt(cli):
    channels = SAMPLES / "own_v1" / "a.npz"
    ma_gym.evaluate(
        "random", channels=channels, num_users=2, out="b", **SMALL | {"max_episode_steps": 5}
    )
    assert "with replacement" in cli(f"report {SAMPLES / 'own_v1' / 'set'} b --out out")[2]


def test_runs_merge_on_their_shared_seeds_and_along_a_named_setting(cli, undrawn):
    ma_gym.evaluate("hold", episodes=5, out="a", **SMALL)
    ma_gym.evaluate("random", episodes=3, observation="full", reward="gain", out="b", **SMALL)
    ma_gym.evaluate("hold", episodes=2, num_users=2, out="c", **SMALL)
    assert "Only the 3 seeds" in cli("report a b c --over num_users --out out")[1]
    together = ma_gym.evaluate(["hold", "random"], episodes=3, **SMALL).summary
    means = [figures["final_wsr"]["mean"] for figures in together.values()]
    assert column("out/table_results.csv", "final_wsr") == pytest.approx(means)
    assert column("out/figure_sweep.csv", "num_users") == [2, 4, 4]


def test_other_policies_under_one_label_are_kept_apart(cli, undrawn):
    for out, policy in ("a", "hold"), ("b", "random"):
        ma_gym.evaluate({"mine": policy, "same": "gradient"}, episodes=2, out=out, **SMALL)
    assert "not known to be the same" in cli("report a b --out out")[1]
    assert [row["policy"] for row in table("out/table_results.csv")] == ["a/mine", "same", "b/mine"]


def test_repeats_of_a_channel_count_once_as_in_the_run(cli, undrawn):
    run = ma_gym.evaluate("random", channels=CHANNELS, episodes=7, out="a", **SMALL)
    assert "3 different channels" in cli("report a --out out")[1]
    (row,) = table("out/table_results.csv")
    found = {"mean": float(row["final_wsr"]), "ci95": float(row["final_wsr_ci95"])}
    assert found == pytest.approx(run.summary["random"]["final_wsr"])


def test_an_option_is_an_axis_and_other_policies_lie_level(cli, undrawn):
    command = f"--policy search --policy hold {SETS} --episodes 2 --out run"
    assert (
        cli(f"sweep --over search.restarts=1,2 {command}")[0] == cli(f"evaluate {command}")[0] == 0
    )
    assert cli("report run --label search=S --out out")[0] == 0
    means = {k: v["final_wsr"]["mean"] for k, v in ma_gym.load_run("run")[0].summary.items()}
    rows = table("out/figure_sweep.csv")
    assert [(row["curve"], float(row["final_wsr"])) for row in rows] == [
        ("S", means["search,restarts=1"]),
        ("S", means["search,restarts=2"]),
        *[("hold", means["hold"])] * 2,
        *[("S, as given", means["search"])] * 2,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "commands",
    [
        [
            "evaluate --policy hold --env MovableAntennaPilots-v0 --set pilot_snr_db=None --seed 3",
            "evaluate --policy random --env MovableAntennaPilots-v0 --set pilot_snr_db=None "
            "--bound",
        ],
        ["sweep --policy hold --over weights=[1,2],[2,1] --over rx_region=1:2 --set num_users=2"],
        ["sweep --policy hold --policy search,horizon=9 --over num_users=1,2+search.restarts=2,1"],
        ["evaluate --policy random --channels 'my $set.npz' --set channel_options.split=train"],
        ["sweep --policy hold --over movement=planar,general --set objective=mine.py:least"],
    ],
)
def test_the_statements_commands_repeat_the_run(cli, undrawn, commands):
    def run(words):
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(words))

    def outcomes(folder):
        return sorted(str(row | {"seconds": 0}) for row in ma_gym.load_run(folder).episodes)

    ma_gym.save_channels("my $set.npz", ma_gym.draw_channels(8))
    Path("mine.py").write_text("def least(states):\n    return states.user_rates.min(axis=-1)")
    for command in commands:
        run(f"{command} {SETS} --episodes 4 --out run")
    run("report run --out out")
    lines = Path("out/statement.md").read_text("utf-8").split("```")[1].splitlines()[1:]
    Path("run").rename("first")
    for line in lines:
        run(line.removeprefix("ma-gym "))
    assert outcomes("run") == outcomes("first")


@pytest.mark.parametrize(
    "sample",
    ["evaluate_v1", "sweep_v1", "evaluate_v2", "own_v1/code", "own_v1/files", "own_v1/models"],
)
def test_an_older_folder_gives_all_but_the_steps_and_says_so(cli, undrawn, sample):
    before = contents(SAMPLES / sample)
    assert "without the rate at each step" in cli(f"report {SAMPLES / sample} --out out")[1]
    assert contents(SAMPLES / sample) == before
    made = {path.stem for path in Path("out").glob("*.pdf")}
    assert made - {"figure_sweep"} == {"figure_distribution", "figure_time"}
    summary = json.loads(before["summary.json"])
    results = summary["points"][0]["results"] if "points" in summary else summary["results"]
    means = [figures["final_wsr"]["mean"] for figures in results.values()]
    assert column("out/table_results.csv", "final_wsr") == pytest.approx(means)
    assert f"numba {summary['versions']['numba']}" in Path("out/statement.md").read_text("utf-8")


def test_a_report_replaces_its_own_files_and_no_others(cli, undrawn):
    Path("out").mkdir()
    shutil.copy(SAMPLES / "report_v1.json", "out/report.json")
    for name in "figure_sweep.pdf", "paper.tex", "figure_time.pdf":
        Path("out", name).write_text("old")
    assert cli(f"report {SAMPLES / 'evaluate_v1'} --out out")[0] == 0
    assert not Path("out/figure_sweep.pdf").exists()
    assert (Path("out/paper.tex").read_text(), Path("out/figure_time.pdf").read_text()) == (
        "old",
        "",
    )
    Path("out/figure_sweep.pdf").write_text("mine")
    before = contents("out")
    assert "not from a report" in cli(f"report {SAMPLES / 'sweep_v1'} --out out")[2]
    assert contents("out") == before
    Path("out/report.json").write_text('{"format_version": 1, "files": ["../victim"]}')
    assert "not a report's" in cli(f"report {SAMPLES / 'evaluate_v1'} --out out")[2]


def damaged(value):
    """Copies of a JSON value, each with one part removed or of another kind."""
    yield from (None, "text", -1.5, [[]], {"a": {}})
    if isinstance(value, dict):
        for key in list(value)[:15]:
            yield {name: item for name, item in value.items() if name != key}
            yield from (value | {key: other} for other in damaged(value[key]))
    elif isinstance(value, list) and value:
        yield from ([other, *value[1:]] for other in damaged(value[0]))


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["sweep_v1", "sweep_v3", "evaluate_v4", "train_v2", "train_v4"])
def test_a_damaged_folder_opens_or_is_refused_with_a_clear_error(cli, monkeypatch, sample):
    monkeypatch.setattr("ma_gym._api.stored.write_report", lambda *_: [])
    shutil.copytree(SAMPLES / sample, "run")
    refused = 0
    for name in "run.json", "journal.jsonl":
        text = Path("run", name).read_text()
        first, _, rest = text.partition("\n") if name.endswith("l") else (text, "", "")
        for other in damaged(json.loads(first)):
            Path("run", name).write_text(f"{json.dumps(other)}\n{rest}")
            try:
                with warnings.catch_warnings(action="ignore"):
                    ma_gym.report("run", "out", verbose=False)
            except ValueError as error:
                refused += 1
                assert str(error).startswith("run"), other  # noqa: PT017
        Path("run", name).write_text(text)
    assert refused > 20
