"""`ma-gym solve` and `ma-gym render`: one channel at a time."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from ma_gym import Solution, save_solution, score
from ma_gym._checks import check_choice, check_integer
from ma_gym._experiments.playing.episode import play_steps, started_episode, timed
from ma_gym._experiments.playing.imports import import_object
from ma_gym._experiments.playing.policies import PolicySpec
from ma_gym._experiments.playing.setup import Setup
from ma_gym._formats.base.files import atomic_path
from ma_gym._policies.generators import seeded_global_generators
from ma_gym._policies.user_code import describe_error
from ma_gym._problem.channel import check_paths
from ma_gym._problem.functions import name_of
from ma_gym._problem.objective import is_sum_rate, label_of
from ma_gym._problem.scenario import controls_power
from ma_gym._problem.settings import STATIC_ID
from ma_gym.cli import _options as opt

_SOLVERS = {"oracle": "baselines:solve_bcd", "search": "baselines:solve_search"}
_MAX_FRAMES = 2000  # all are held in memory, at about a megabyte each
_GIF_COLOURS = 128  # enough for a smooth map, and one bit less for each pixel than the usual 256


def solve(
    method: Annotated[str, Option(help="oracle (the paper's algorithm) or search.")] = "oracle",
    seed: opt.OneSeed = 0,
    sets: opt.Sets = None,
    config: opt.Config = None,
    channels: opt.Channels = None,
    backend: Annotated[str | None, Option(help="The oracle's: numba or reference.")] = None,
    max_iterations: Annotated[int | None, Option(help="The oracle's iteration limit.")] = None,
    tolerance: Annotated[
        float | None, Option(help="The relative gain at which the oracle stops; 0 for never.")
    ] = None,
    out: Annotated[Path | None, Option(help="Save the solution as .npz or .mat.")] = None,
    accelerate: Annotated[
        bool, Option("--accelerate", help="Give the oracle's iteration momentum.")
    ] = False,
) -> None:
    """Optimise the antennas for one channel."""
    given = {"backend": backend, "max_iterations": max_iterations, "tolerance": tolerance}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if accelerate:
        options["accelerate"] = True
    if check_choice("method", method, _SOLVERS) != "oracle" and options:
        raise ValueError(f"--{next(iter(options)).replace('_', '-')} is for --method oracle only")
    if out:
        _check_suffix(out, ".npz", ".mat")
    setup = Setup.of(STATIC_ID, opt.gather_settings(config, channels, sets))
    channel = replace(setup, deals=False).first_channel(check_integer("seed", seed, 0))
    if out:
        check_paths(channel, "--out")
    solver = import_object(_SOLVERS[method])
    solution, seconds = timed(solver, channel, setup.settings.scenario, seed=seed, **options)
    print(_describe(solution, seconds))
    if method == "oracle" and controls_power(solution.scenario):
        print(
            "The oracle plans for the weighted sum rate, and the users' rates are those of its own "
            "beams. --method search optimises the objective."
        )
    if setup.settings.estimates_paths or setup.settings.position_error:
        print("This is for the exact channel, without the errors that are set; evaluate has them.")
    if out:
        save_solution(out, solution)
        print(f"Saved in {out}")


def _describe(solution: Solution, seconds: float) -> str:
    """What `solve` prints: the rate, how the solver ended, and every antenna's position."""
    scenario = solution.scenario
    rate = f"weighted sum rate {solution.weighted_sum_rate:.4f} bit/s/Hz"
    if is_sum_rate(scenario):  # otherwise the history may be that of the objective
        rate += f", from {solution.history[0]:.4f} at the start"
    outcome = "converged" if solution.converged else "stopped without converging"
    lines = [rate, f"{outcome} after {solution.iterations:,} iterations, in {seconds:.3f} s"]
    if scenario.beamforming not in ("wmmse", "agent") or not is_sum_rate(scenario):
        # A solution holds the weighted sum rate with its own beamformer, whatever is set.
        scored = score(solution.channel, scenario, solution.tx_positions, solution.rx_positions)
        beams = f"with beamforming={name_of(scenario.beamforming)}"
        label = None if is_sum_rate(scenario) else label_of(scenario.objective)
        if label is None:
            lines.append(f"{name_of(scenario.objective)} {beams}: {scored.value:.6g}")
        elif scored.target_met:
            figure = -scored.value if label.minimize else scored.value
            lines.insert(0, f"{label.name} {figure:.6g} {label.unit}".rstrip() + f" {beams}")
        else:
            lines.insert(0, f"target_rate={scenario.target_rate:g} is missed {beams}")
    lines.append("users (wavelengths)")
    for k, array in enumerate(solution.rx_positions.reshape(scenario.num_users, -1, 2)):
        places = " ".join(f"({x:+.3f}, {y:+.3f})" for x, y in array)
        lines.append(f"  {k:4d}  {places}  {solution.user_rates[k]:.3f} bit/s/Hz")
    lines.append("base-station antennas (wavelengths)")
    for m, (x, y) in enumerate(solution.tx_positions):
        lines.append(f"  {m:4d}  ({x:+.3f}, {y:+.3f})")
    return "\n".join(lines)


def render(
    out: Annotated[
        Path, Option(help="A .gif of the episode, or a .pdf or .png of its final layout.")
    ] = Path("episode.gif"),
    policy: Annotated[str, Option(help=opt.POLICY_HELP)] = "oracle",
    seed: opt.OneSeed = 0,
    env: opt.Env = STATIC_ID,
    sets: opt.Sets = None,
    config: opt.Config = None,
    channels: opt.Channels = None,
) -> None:
    """Write a GIF of one episode, or a figure of its final layout."""
    _check_suffix(out, ".gif", ".pdf", ".png")
    spec = PolicySpec.parse(policy)
    setup = Setup.of(env, opt.gather_settings(config, channels, sets)).for_policy(spec)
    check_integer("seed", seed, 0)
    if out.suffix.lower() == ".gif":
        _render_episode(setup, spec, seed, out)
    else:
        _render_layout(setup, spec, seed, out)


def _render_episode(setup: Setup, spec: PolicySpec, seed: int, out: Path) -> None:
    check_integer("max_episode_steps", setup.max_episode_steps, 1, _MAX_FRAMES)
    with setup.make(render_mode="rgb_array") as episode, atomic_path(out) as temporary:
        episode.reset(seed=seed)
        frames: list[Any] = [episode.render()]
        _play(episode, setup, spec, seed, lambda: frames.append(episode.render()))
        _write_gif(temporary, frames, episode.metadata["render_fps"])
    print(f"Saved {len(frames)} frames in {out}")


def _render_layout(setup: Setup, spec: PolicySpec, seed: int, out: Path) -> None:
    from ma_gym._reports.layout import plot_layout
    from ma_gym._reports.plots import save

    with setup.make() as episode:
        _play(episode, setup, spec, seed, lambda: None)
        end: Any = episode.unwrapped
        save(plot_layout(end.channel, end.scenario, end.tx_positions, end.rx_positions), out)
    print(f"Saved the final layout in {out}")


def _play(
    episode: Any, setup: Setup, spec: PolicySpec, seed: int, after_step: Callable[[], None]
) -> None:
    """Play the episode of a seed to its end. An error names the policy and the seed."""
    try:
        with (
            seeded_global_generators([seed, 0]),
            started_episode(episode, setup, spec, seed) as start,
        ):
            for _ in play_steps(episode, *start):
                after_step()
    except Exception as error:
        raise ValueError(f"{spec.label} failed on seed {seed}: {describe_error(error)}") from error


def _write_gif(path: Path, frames: list[np.ndarray], frames_per_second: int) -> None:
    """Write RGB frames [height,width,3] as a GIF that loops."""
    from PIL import Image

    # One palette for all frames keeps colours steady and the file small.
    sample = Image.fromarray(np.concatenate([frames[0], frames[-1]]))
    palette = sample.quantize(_GIF_COLOURS, Image.Quantize.MAXCOVERAGE)
    images = map(Image.fromarray, frames)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    first.save(path, save_all=True, append_images=rest, duration=1000 // frames_per_second, loop=0)


def _check_suffix(path: Path, *suffixes: str) -> None:
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"--out {path} must end in {' or '.join(suffixes)}")
