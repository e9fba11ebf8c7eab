"""A report's files. They replace those of an earlier report in the folder, and no others."""

import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ma_gym._experiments.records.folders import read_json
from ma_gym._formats.base import files
from ma_gym._reports.charts import Chart
from ma_gym._reports.objectives import label_cells
from ma_gym._reports.paper.figures import Figure
from ma_gym._reports.paper.markup import latex
from ma_gym._reports.paper.statement import Statement
from ma_gym._reports.paper.tables import Table

FORMAT_VERSION = 1
INDEX = "report.json"  # lists the files that the report wrote, which the next one may replace
_COLUMN_CHARACTERS = 75  # of a table, past which it takes both columns
_PAGE_ROWS = 60  # of a table that still fits a page
_PREAMBLE = r"""\documentclass[journal]{IEEEtran}
\usepackage[T1]{fontenc}
\usepackage{booktabs,graphicx}
% Shrinks a table only if it is too wide.
\newcommand{\fitted}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}
\begin{document}
\section{Results}
\input{statement}"""


class Report(NamedTuple):
    """The content of a report. A table's or figure's key is part of its files' names."""

    statement: Statement
    tables: dict[str, Table]
    figures: dict[str, Figure]


def earlier_files(out: Path) -> list[str]:
    """The names of the files that a report wrote in this folder. Refuses another's report.json."""
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"{out} is a file; give a folder")
    if not (out / INDEX).exists():
        return []
    try:
        index = read_json(out / INDEX)
        version = index["format_version"]
        names = [*index["files"], INDEX]
        is_ours = all(isinstance(name, str) and Path(name).name == name for name in names)
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise FileExistsError(f"{out / INDEX} is not a report's; give another folder")
    files.check_version(out / INDEX, version, FORMAT_VERSION)
    return names


def write_report(report: Report, out: Path) -> list[Path]:
    """Write the report's files, remove those left of an earlier one, and return the paths written.

    All are drafted in a temporary folder first, so an error in making them changes nothing. A file
    that another program holds gets a warning instead.
    """
    written = []
    earlier = earlier_files(out)
    with tempfile.TemporaryDirectory() as draft:
        _write_all(report, Path(draft))
        names = sorted(path.name for path in Path(draft).iterdir())
        if foreign := [name for name in names if name not in earlier and (out / name).exists()]:
            raise FileExistsError(f"{out / foreign[0]} is not from a report; give another folder")
        stale = [name for name in earlier if name not in (*names, INDEX)]
        index = {"format_version": FORMAT_VERSION, "notes": report.statement.notes}
        # Listed first, so that they are known as ours even if the copying is cut short.
        files.write_json(out / INDEX, index | {"files": names + stale})
        for name in names:
            with files.warn_if_in_use():
                with files.atomic_path(out / name) as temporary:
                    shutil.copyfile(Path(draft, name), temporary)
                written.append(out / name)
    for name in stale:
        with files.warn_if_in_use():
            files.remove_file(out / name)
    left = [name for name in stale if (out / name).exists()]  # for the next report to remove
    files.write_json(out / INDEX, index | {"files": names + left})
    return written


def _write_all(report: Report, folder: Path) -> None:
    """Write the statement, each table and figure in all its formats, and report.tex."""
    from ma_gym._reports.plots import draw  # loading a run needs no Matplotlib

    texts = {
        "statement.md": report.statement.as_markdown(),
        "statement.tex": report.statement.as_latex(),
    }
    for name, table in report.tables.items():
        texts |= {f"table_{name}.tex": table.as_latex(), f"table_{name}.md": table.as_markdown()}
        columns = [*dict.fromkeys(column for row in table.rows for column in row)]
        files.write_csv(folder / f"table_{name}.csv", table.rows, columns)
    for name, figure in report.figures.items():
        chart = figure.chart
        draw([chart], folder / f"figure_{name}.pdf", folder / f"figure_{name}.png")
        _write_chart_csv(chart, folder / f"figure_{name}.csv")
        _write_chart_mat(chart, folder / f"figure_{name}.mat")
        texts[f"figure_{name}.dat"] = _pgfplots_data(chart)
    texts["report.tex"] = _latex_document(report)
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8", errors="replace")


def _write_chart_csv(chart: Chart, path: Path) -> None:
    """Write a row for each point of each curve, and one for each level."""
    rows = [
        {"curve": curve.label, chart.x: x, chart.y: _cell(y), "ci95": _cell(ci95)}
        for curve in chart.curves
        for x, y, ci95 in zip(curve.x, curve.y.tolist(), curve.ci95.tolist(), strict=True)
    ]
    rows += [{"curve": label, chart.y: level} for label, level in chart.levels.items()]
    about = label_cells(chart.objective)
    columns = ["curve", chart.x, chart.y, "ci95", *about]
    files.write_csv(path, [row | about for row in rows], columns)


def _cell(number: float) -> float | None:
    """A number for a CSV file, in which NaN is an empty cell."""
    return None if np.isnan(number) else number


def _write_chart_mat(chart: Chart, path: Path) -> None:
    """Write a file in which MATLAB finds `curves` and `levels` as arrays of structs."""
    from scipy.io import savemat

    curves = np.empty(len(chart.curves), [(name, object) for name in ("label", "x", "y", "ci95")])
    for i, curve in enumerate(chart.curves):
        x = np.array(curve.x, float) if chart.is_numeric else np.array([*map(str, curve.x)], object)
        curves[i] = curve.label, x, curve.y, curve.ci95
    levels = np.array([*chart.levels.items()], [("label", object), ("y", object)])
    savemat(path, {"curves": curves, "levels": levels, **chart.axis_labels}, oned_as="column")


def _pgfplots_data(chart: Chart) -> str:
    """A table for pgfplots, with columns x1 y1 e1 x2 y2 e2 …, where e is the half-width.

    Comments give each curve's label. Categories along x are numbered from 1, and named there too.
    """
    categories = [] if chart.is_numeric else chart.x_values
    lines = [f"# {i}: {latex(curve.label)}" for i, curve in enumerate(chart.curves, 1)]
    lines += [f"# x = {i}: {latex(text)}" for i, text in enumerate(categories, 1)]
    lines.append(" ".join(f"x{i} y{i} e{i}" for i, _ in enumerate(chart.curves, 1)))
    table = np.full((max(len(curve.x) for curve in chart.curves), len(chart.curves), 3), np.nan)
    for i, curve in enumerate(chart.curves):
        x = [categories.index(str(value)) + 1 for value in curve.x] if categories else curve.x
        table[: len(x), i] = np.column_stack([x, curve.y, curve.ci95])
    lines += [" ".join(f"{value:.10g}" for value in row.flat) for row in table]
    return "\n".join([*lines, ""])


def _latex_document(report: Report) -> str:
    """The text of report.tex: an IEEE document that includes the statement, tables and figures."""
    lines = [_PREAMBLE]
    for name, table in report.tables.items():
        if len(table.cells) > _PAGE_ROWS:
            lines.append(f"% table_{name}.tex is longer than a page.")
            continue
        width = sum(column_width + 2 for column_width in table.column_widths)
        kind = "table*" if width > _COLUMN_CHARACTERS else "table"
        lines += [rf"\begin{{{kind}}}[!t]\centering", rf"\caption{{{latex(table.caption)}}}"]
        lines += [rf"\fitted{{\input{{table_{name}}}\unskip}}", rf"\end{{{kind}}}"]
    for name, figure in report.figures.items():
        lines += [r"\begin{figure}[!t]\centering", rf"\includegraphics{{figure_{name}}}"]
        lines += [rf"\caption{{{latex(figure.full_caption)}}}", r"\end{figure}"]
    return "\n".join([*lines, r"\end{document}", ""])
