"""`ma-gym evaluate` and `ma-gym sweep`."""

from typing import Annotated, Any

import typer

from ma_gym._api.comparison import Request, compare, episode_seeds
from ma_gym._experiments.playing.assignments import parse_axis
from ma_gym._experiments.playing.grids import Grid
from ma_gym._experiments.playing.imports import import_object
from ma_gym._experiments.playing.policies import parse_policies
from ma_gym._experiments.playing.runner import Runner
from ma_gym._experiments.playing.setup import Setup, override_settings
from ma_gym._experiments.records.description import without
from ma_gym._experiments.records.ledger import SOURCE_SETTINGS
from ma_gym._formats.base.console import print_legibly
from ma_gym._problem.settings import STATIC_ID
from ma_gym._reports.results import Sweep
from ma_gym.cli import _options as opt

_SIMPLE_POLICIES = ["hold", "random"]  # which play by default, after a solver


def evaluate(
    policy: opt.Policies = None,
    episodes: opt.Episodes = 20,
    seed: opt.Seed = 0,
    env: opt.Env = STATIC_ID,
    sets: opt.Sets = None,
    config: opt.Config = None,
    channels: opt.Channels = None,
    reference: opt.Reference = None,
    bound: opt.ShowBound = False,
    out: opt.Folder = None,
    jobs: opt.Jobs = 1,
    scheduler: opt.Scheduler = None,
    quiet: opt.Quiet = False,
) -> None:
    """Compare policies on the same channels."""
    sweep(over=[], **locals())  # a sweep with no axes, and these same arguments


def sweep(
    over: Annotated[
        list[str],
        typer.Option(
            help="A setting or a policy's option, and its values: num_users=2,4,8, "
            "num_antennas=4:4:16, num_tx_paths+num_rx_paths=2:2:6 or search.restarts=1,10. "
            "Repeat it for a grid.",
            metavar="NAME=VALUES",
        ),
    ],
    policy: opt.Policies = None,
    episodes: opt.Episodes = 20,
    seed: opt.Seed = 0,
    env: opt.Env = STATIC_ID,
    sets: opt.Sets = None,
    config: opt.Config = None,
    channels: opt.Channels = None,
    reference: opt.Reference = None,
    bound: opt.ShowBound = False,
    out: opt.Folder = None,
    jobs: opt.Jobs = 1,
    scheduler: opt.Scheduler = None,
    quiet: opt.Quiet = False,
) -> None:
    """Compare policies over a grid of settings."""
    grid = Grid.of(map(_parse_axis, over)) if over else Grid()
    settings = opt.gather_settings(config, channels, sets)
    seeds = episode_seeds(seed, episodes)
    if not policy:
        solver = "oracle" if _suits_oracle(grid, env, settings, seeds) else "search"
        policy = [solver, *_SIMPLE_POLICIES]
        has_swept_options = any(name.startswith(f"{solver}.") for name in grid.names)
        if reference is None and not has_swept_options:
            reference = solver
    specs = parse_policies(policy)
    upper_bound = import_object("baselines:upper_bound") if bound else None
    request = Request(specs, grid, env, settings, seeds, reference, upper_bound)
    results = Sweep(compare(request, Runner(jobs, scheduler, not quiet), out))
    print_legibly(results)
    if out:
        print(f"Saved in {out}")
    raise typer.Exit(1 if results.failures else 0)


def _suits_oracle(grid: Grid, env: str, settings: dict[str, Any], seeds: range) -> bool:
    """Whether every point has the channels and the link that the paper's algorithm is made for."""
    for point in grid.points(parse_policies(["oracle", "search", *_SIMPLE_POLICIES]), 1):
        keywords = override_settings(settings, point.changes)
        if isinstance(keywords.get("channels"), str):  # it has paths, so no file need be read
            keywords = without(keywords, SOURCE_SETTINGS)
        if not Setup.of(env, keywords).has_default_model(seeds):
            return False
    return True


def _parse_axis(text: str) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    """The names in one --over, and their values at each step, with functions imported."""
    names, steps = parse_axis(text)
    return names, [tuple(map(opt.import_if_function, names, step)) for step in steps]
