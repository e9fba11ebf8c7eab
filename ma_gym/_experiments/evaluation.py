"""Comparing policies on the same channels."""

import contextlib
import functools
import platform
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from ma_gym._checks import check_choice, check_integer
from ma_gym._experiments.episode import METRICS, Bound, run_bound, run_episode
from ma_gym._experiments.journal import claim_folder, describe, digest
from ma_gym._experiments.policies import PolicyError, PolicySpec, parse_policies
from ma_gym._experiments.results import Evaluation, failure_notes, summarise
from ma_gym._experiments.runner import MAX_TASKS, Key, Runner, Task
from ma_gym._experiments.setup import Setup
from ma_gym._files import PathLike, write_csv, write_json
from ma_gym._settings import STATIC_ID

FORMAT_VERSION = 1
COLUMNS = ("policy", "seed", *METRICS, "converged")
BOUND_LABEL = "upper bound"
_LIBRARIES = ("movable-antenna-gym", "gymnasium", "numpy", "numba", "scipy", "torch")


def evaluate(
    policies: Any,
    *,
    episodes: int = 20,
    seed: int = 0,
    env: str = STATIC_ID,
    out: PathLike | None = None,
    reference: str | None = None,
    bound: Bound | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    verbose: bool = True,
    **settings: Any,
) -> Evaluation:
    """Play the same episodes with each policy, and compare the results.

    Args:
        policies: one policy, a list of them, or a dict from labels to them. A policy is a name,
            "module:attribute", the path of a trained agent, an object with `predict`, or a class
            or function that makes one from an environment. Text may end in ",option=value".
        episodes: how many. Episode i is reset with seed + i for every policy.
        seed: the first episode's.
        env: the environment's id.
        out: a folder for the results. The same call resumes there after an interruption.
        reference: the label that paired figures compare with; by default "oracle", if present.
        bound: a function such as `baselines.upper_bound`, to show as a row.
        jobs: how many processes to use; -1 for one per core.
        scheduler: the address of a Dask scheduler to use instead.
        verbose: whether to show progress and print the table.
        settings: keywords of the environment.
    """
    runner, seeds = Runner(jobs, scheduler, verbose), episode_seeds(seed, episodes)
    setup, specs = Setup.of(env, settings), parse_policies(policies)
    evaluation = run_evaluation(setup, specs, seeds, runner, out, reference, bound)
    if verbose:
        print(evaluation)
    elif evaluation.failures:
        warnings.warn("\n".join(failure_notes(evaluation.failures)), stacklevel=2)
    return evaluation


def run_evaluation(
    setup: Setup,
    specs: Sequence[PolicySpec],
    seeds: range,
    runner: Runner,
    out: PathLike | None,
    reference: str | None,
    bound: Bound | None,
) -> Evaluation:
    reference = pick_reference(reference, specs)
    tasks = plan_episodes(setup, specs, seeds, bound)
    run = {"command": "evaluate", **describe_run(setup, specs, seeds, bound)}
    with maybe_folder(out, run) as folder:
        evaluation = summarise(to_rows(runner.run(tasks, folder)), reference, setup)
        if folder:
            _save(evaluation, run, folder)
    return evaluation


def episode_seeds(seed: int, episodes: int) -> range:
    first = check_integer("seed", seed, 0)
    return range(first, first + check_integer("episodes", episodes, 1, MAX_TASKS // 10))


def pick_reference(reference: str | None, specs: Sequence[PolicySpec]) -> str | None:
    if reference is not None:
        return check_choice("reference", reference, [spec.label for spec in specs])
    oracles = [s.label for s in specs if s.is_ours and s.source == "oracle"]
    named = [s.label for s in specs if s.label in ("oracle", "OraclePolicy")]
    return next(iter(named + oracles), None)


def plan_episodes(
    setup: Setup, specs: Sequence[PolicySpec], seeds: range, bound: Bound | None
) -> dict[Key, Task]:
    """A task for each (label, seed). A policy that cannot even be built is refused now."""
    tasks: dict[Key, Task] = {}
    for spec in specs:
        own = setup.for_policy(spec)
        with own.make() as env:
            env.reset(seed=seeds[0])
            try:
                spec.build(env)
            except Exception as error:
                # A user's own code may fail for one seed only; its episode will report that.
                if spec.is_ours or isinstance(error, PolicyError):
                    raise
        tasks |= {(spec.label, s): functools.partial(run_episode, own, spec, s) for s in seeds}
    if bound is not None:
        if setup.settings.channel_changes:
            raise ValueError("the upper bound is for a channel that does not drift; leave it out")
        tasks |= {(BOUND_LABEL, s): functools.partial(run_bound, setup, bound, s) for s in seeds}
    return tasks


def to_rows(records: Mapping[Key, Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [{"policy": label, "seed": seed, **record} for (label, seed), record in records.items()]


def describe_run(
    setup: Setup, specs: Sequence[PolicySpec], seeds: range, bound: Bound | None
) -> dict[str, Any]:
    return {
        "env": setup.env_id,
        "settings": describe(setup.keywords()),
        "policies": [_describe_policy(spec) for spec in specs],
        "bound": bound is not None,
        "seed": seeds.start,
        "episodes": len(seeds),
    }


def _describe_policy(spec: PolicySpec) -> dict[str, Any]:
    """Its label and source; for a saved agent, also a digest of the file."""
    options = dict(spec.options)
    if spec.is_ours and "path" in options:
        path = Path(options["path"])
        files = sorted(path.glob("*.npz")) if path.is_dir() else [path]
        options["path"] = digest(*(file.read_bytes() for file in files))
    return {"label": spec.label, "source": describe(spec.source), "options": describe(options)}


@contextlib.contextmanager
def maybe_folder(out: PathLike | None, run: Mapping[str, Any]) -> Iterator[Path | None]:
    with contextlib.nullcontext() if out is None else claim_folder(out, run) as folder:
        yield folder


def write_summary(folder: Path, run: Mapping[str, Any], **content: Any) -> None:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    summary = {"format_version": FORMAT_VERSION, **run, "versions": versions, **content}
    write_json(folder / "summary.json", describe(summary))


def _save(evaluation: Evaluation, run: Mapping[str, Any], folder: Path) -> None:
    from ma_gym._experiments.plots import comparison_figure, save_figure

    write_csv(folder / "episodes.csv", evaluation.episodes, COLUMNS)
    outcome = {"results": evaluation.summary, "failures": evaluation.failures}
    write_summary(folder, run, reference=evaluation.reference, **outcome)
    if evaluation.episodes:
        save_figure(comparison_figure(evaluation), folder / "comparison.png")
