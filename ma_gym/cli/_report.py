"""`ma-gym report`: the tables and figures of a paper, from stored runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ma_gym._experiments.playing.assignments import parse_assignments
from ma_gym.cli._options import Repeated, repeatable


def report(
    runs: Annotated[
        list[str],
        Argument(help="Folders of evaluate, sweep or train, or patterns.", metavar="RUN..."),
    ],
    out: Annotated[Path, Option(help="A folder for the report.")],
    policy: Annotated[
        Repeated, repeatable("Show only these policies, in this order.", "POLICY")
    ] = None,
    label: Annotated[Repeated, repeatable("Show a policy under this text.", "POLICY=TEXT")] = None,
    pool: Annotated[
        Repeated,
        repeatable("Pool one method's trained runs, as in 'runs/ppo-*=PPO'.", "PATTERN=TEXT"),
    ] = None,
    reference: Annotated[
        str | None,
        Option(help="The policy to compare with. [default: the run's]", metavar="POLICY"),
    ] = None,
    over: Annotated[
        Repeated,
        repeatable("A setting in which the runs may differ; the first is the axis.", "NAME"),
    ] = None,
    at: Annotated[
        Repeated, repeatable("In a sweep, the point for what shows only one.", "NAME=VALUE")
    ] = None,
    metric: Annotated[
        str | None,
        Option(
            help="final_wsr, mean_wsr, final_objective, return, distance or seconds. "
            "[default: the task's]",
            metavar="NAME",
        ),
    ] = None,
    xlabel: Annotated[
        Repeated,
        repeatable("The x axis's text, in figure_sweep or as in 'time=TEXT'.", "[FIGURE=]TEXT"),
    ] = None,
    ylabel: Annotated[Repeated, repeatable("The same for the y axis.", "[FIGURE=]TEXT")] = None,
    xscale: Annotated[
        Repeated, repeatable("linear or log, for the x axis.", "[FIGURE=]SCALE")
    ] = None,
    yscale: Annotated[Repeated, repeatable("The same for the y axis.", "[FIGURE=]SCALE")] = None,
    no_intervals: Annotated[
        bool, Option("--no-intervals", help="Draw the figures without their 95% intervals.")
    ] = False,
    math: Annotated[
        bool, Option("--math", help="Set $...$ in the figures' labels as mathematics.")
    ] = False,
) -> None:
    """Make the tables and figures of a paper from stored runs."""
    from ma_gym._api.stored import make_report
    from ma_gym._reports.paper.axis_options import AxisOptions
    from ma_gym._reports.paper.composing import ReportOptions

    point = parse_assignments(at or [])
    drawing = AxisOptions(
        xlabel or (), ylabel or (), xscale or (), yscale or (), not no_intervals, math
    )
    choices = ReportOptions(
        policy or (), label or (), pool or (), reference, over or (), point, metric, drawing
    )
    make_report(runs, out, choices, verbose=True)
