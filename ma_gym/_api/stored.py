"""Opening stored runs: as results in Python, and as the tables and figures of a paper."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ma_gym._checks import check_flag
from ma_gym._experiments.records.folders import MANIFEST, read_manifest
from ma_gym._experiments.resume.ledger_files import COMMANDS, read_ledger
from ma_gym._formats.base.console import print_legibly
from ma_gym._formats.base.files import PathLike, matching_paths
from ma_gym._reports.paper.axis_options import AxisOptions, axis_entries
from ma_gym._reports.paper.composing import ReportBuilder, ReportOptions
from ma_gym._reports.paper.learning import Training
from ma_gym._reports.paper.writing import earlier_files, write_report
from ma_gym._reports.results import Evaluation, Sweep
from ma_gym._reports.summaries import summarise


def _manifest(folder: PathLike, commands: Sequence[str]) -> dict[str, Any]:
    """The manifest of a folder, which one of `commands` must have written."""
    if not os.path.exists(folder):
        raise FileNotFoundError(f"the run {folder} does not exist")
    writers = " or ".join(f"`ma-gym {command}`" for command in commands)
    if (manifest := read_manifest(folder)) is None:
        raise FileNotFoundError(f"{folder} has no {MANIFEST}; give the --out folder of {writers}")
    if (command := manifest["run"]["command"]) not in commands:
        raise ValueError(f"{folder} is a run of `ma-gym {command}`; give one of {writers}")
    return manifest


def load_run(folder: PathLike) -> Evaluation | Sweep:
    """All that a folder of `evaluate` or `sweep` holds, even while a run is writing to it.

    It plays nothing, runs no code, and needs none of the run's policies or channel files.
    """
    ledger = read_ledger(Path(folder), _manifest(folder, COMMANDS))
    evaluations = [summarise(point, ledger.reference, ledger.deals) for point in ledger.points]
    return Sweep(evaluations) if ledger.axes else evaluations[0]


def report(
    runs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    policies: str | Sequence[str] = (),
    labels: Mapping[str, str] | None = None,
    pools: Mapping[str, str | Sequence[str]] | None = None,
    reference: str | None = None,
    over: str | Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
    metric: str | None = None,
    xlabel: str | Mapping[str, str] | None = None,
    ylabel: str | Mapping[str, str] | None = None,
    xscale: str | Mapping[str, str] | None = None,
    yscale: str | Mapping[str, str] | None = None,
    intervals: bool = True,
    math: bool = False,
    verbose: bool = True,
) -> list[Path]:
    """Write the tables and figures of a paper from stored runs, and return their paths.

    Args:
        runs: folders of `evaluate`, `sweep` or `ma-gym train`, or patterns such as "runs/ppo-*".
        out: a folder. Only the files of an earlier report are replaced there.
        policies: those to show, in order; by default all. Each may be a pattern such as "ppo-*".
        labels: the text to show for a policy, by its label.
        pools: by the text to show, the labels or patterns of one method's trained runs.
        reference: the policy to compare with; by default that of the runs, or else the first.
        over: settings in which the runs may differ. The first is the horizontal axis.
        at: in a sweep, the point for the table and figures that show one.
        metric: the figure to compare, such as "mean_wsr"; by default that of the task.
        xlabel, ylabel: the text on that axis of `figure_sweep`, or a dict of texts by figure, as in
            {"convergence": "Round"}.
        xscale, yscale: "linear" or "log", given in the same way.
        intervals: whether the figures show the 95% intervals. Tables and data files keep them.
        math: whether `$…$` is mathematics in the figures' legends and in `xlabel` and `ylabel`.
        verbose: whether to print the main table and the notes.
    """
    pooled = [(name, str(text)) for text, names in (pools or {}).items() for name in _texts(names)]
    renamed = [(os.fspath(label), str(text)) for label, text in (labels or {}).items()]
    shown = _texts(policies)
    drawing = AxisOptions(
        axis_entries("xlabel", xlabel),
        axis_entries("ylabel", ylabel),
        axis_entries("xscale", xscale),
        axis_entries("yscale", yscale),
        check_flag("intervals", intervals),
        check_flag("math", math),
    )
    choices = ReportOptions(
        shown, renamed, pooled, reference, _texts(over), at or {}, metric, drawing
    )
    return make_report(_texts(runs), out, choices, verbose)


def _texts(given: Any) -> list[str]:
    """One name or path, or several, as a list of text."""
    return [os.fspath(one) for one in ([given] if isinstance(given, str | os.PathLike) else given)]


def make_report(
    patterns: Sequence[str], out: PathLike, choices: ReportOptions, verbose: bool
) -> list[Path]:
    """`report`, for choices that are already gathered, as the command line has them."""
    folders = [folder for pattern in patterns for folder in matching_paths(pattern)]
    earlier_files(Path(out))  # refuses a wrong folder before the work
    if not folders:
        raise ValueError("there is no run to report; name at least one folder")
    runs, trainings = {}, {}
    for folder in {Path(one).resolve(): os.path.normpath(one) for one in folders}.values():
        manifest = _manifest(folder, [*COMMANDS, "train"])
        if manifest["run"]["command"] == "train":
            trainings[folder] = Training.read(Path(folder), manifest)
        else:
            runs[folder] = read_ledger(Path(folder), manifest)
    builder = ReportBuilder(runs, trainings, choices)
    content = builder.report(os.fspath(out))
    paths = write_report(content, Path(out))
    if verbose:
        table = [content.tables["results"].as_text()] if "results" in content.tables else []
        print_legibly(*table, *content.statement.notes, f"Saved in {out}")
    elif builder.doubts:
        warnings.warn("\n".join(builder.doubts), stacklevel=3)
    return paths
