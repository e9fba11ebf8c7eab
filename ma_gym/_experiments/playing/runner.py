"""The one runner behind evaluations, sweeps and figures."""

import contextlib
import os
import pickle
import sys
import warnings
from collections import defaultdict
from collections.abc import Generator, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from ma_gym._checks import check_integer
from ma_gym._envs.support.under_test import PolicyError
from ma_gym._experiments.playing.imports import install_hint
from ma_gym._experiments.playing.replay import Task, UsersTask, attempt
from ma_gym._experiments.playing.workers import ReferenceEpisodes, play_on_worker
from ma_gym._experiments.records.journal import Journal, Key, Record

MAX_TASKS = 10**7  # episodes in a run; at the default sizes, their journal takes 10 to 30 GB
_CONNECT_SECONDS = 10  # for a scheduler to answer, so that a wrong address is soon refused
_REFERENCE_EPISODES = 2  # how many a worker repeats to show that it has the caller's code

Outcomes = Generator[tuple[Key, Record], None, None]


@dataclass(frozen=True)
class Runner:
    """Runs tasks on `jobs` processes, or on the Dask cluster at `scheduler`."""

    jobs: int = 1
    scheduler: str | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.jobs != -1:
            check_integer("jobs", self.jobs, 1, 1024)

    def run(self, tasks: Mapping[Key, Task], folder: Path | None) -> dict[Key, Record]:
        """Each task's record, or {"error": text} if it raised.

        With a folder, records are saved as they come, and saved ones are not run again.
        """
        stored = Journal(folder).read() if folder else {}
        missing = {key: task for key, task in tasks.items() if key not in stored}
        records = stored | self.play(missing, folder, len(tasks) - len(missing))
        return {key: records[key] for key in tasks}

    def play(self, tasks: Mapping[Key, Task], folder: Path | None, saved: int) -> dict[Key, Record]:
        """Play all of `tasks`, as `run` does. Progress counts from `saved`, the episodes stored."""
        journal = Journal(folder) if folder else None
        total = len(tasks) + saved
        if journal:
            journal.mend()
        # Seed by seed, so that the timings of all policies meet the same load on the machine.
        pending = {key: tasks[key] for key in sorted(tasks, key=lambda key: key[-1])}
        if self.progress and saved:
            print(f"Resuming: {saved} of {total} are already in {folder}", file=sys.stderr)
        has_workers = bool(pending) and (self.jobs != 1 or self.scheduler is not None)
        outcomes = self._play_on_workers(pending) if has_workers else _play_here(pending)
        records = {}
        # One thread everywhere, so that rounding and timings do not depend on `jobs`.
        with progress_bar(self.progress) as bar, threadpool_limits(1), contextlib.closing(outcomes):
            counter = bar.add_task("episodes", total=total, completed=saved)
            for key, record in outcomes:
                records[key] = record
                if journal and "error" not in record:
                    journal.append(key, record)
                bar.advance(counter)
        return records

    def _play_on_workers(self, tasks: Mapping[Key, Task]) -> Outcomes:
        """Play the tasks on workers, and yield each record as it arrives.

        A few episodes of each piece of a user's code are played here first. A worker that does not
        reproduce them declines that code's tasks, which are then played here too.
        """
        references: dict[Hashable, ReferenceEpisodes] = defaultdict(ReferenceEpisodes)
        remaining = dict(tasks)
        declined = set()
        with self._parallel(renew=any(map(_code_of, tasks.values()))) as parallel:
            for key, record in _play_here(_reference_tasks(tasks)):
                task = remaining.pop(key)
                references[_code_of(task)].episodes.append((task, record))
                yield key, record
            caller = None if self.scheduler else os.getpid()
            calls = (
                joblib.delayed(play_on_worker)(key, task, references.get(_code_of(task)), caller)
                for key, task in remaining.items()
            )
            for key, outcome in parallel(calls):
                if outcome is None:
                    declined.add(key)
                else:
                    yield key, outcome
        if declined:
            warnings.warn(
                f"workers get other figures from your code than this process does, so it plays "
                f"{len(declined)} episodes itself. Workers import your modules from their files, "
                "and miss what was set or loaded since; pass such values as the policy's options. "
                "Restart Dask workers after an edit.",
                stacklevel=2,
            )
            yield from _play_here({key: tasks[key] for key in tasks if key in declined})

    @contextlib.contextmanager
    def _parallel(self, renew: bool) -> Iterator[Any]:
        """A `joblib.Parallel` on the cluster, or on local processes.

        With `renew`, processes of earlier calls are ended, since they keep old modules.
        """
        with contextlib.ExitStack() as stack:
            if self.scheduler:
                stack.enter_context(_connect(self.scheduler))
                stack.enter_context(joblib.parallel_config("dask"))
            else:
                if renew:
                    get_reusable_executor().shutdown()
                stack.enter_context(joblib.parallel_config("loky", inner_max_num_threads=1))
            jobs = -1 if self.scheduler else self.jobs
            try:
                yield joblib.Parallel(jobs, return_as="generator_unordered", max_nbytes=None)
            except pickle.PicklingError as error:
                raise PolicyError(
                    "a policy or sampler holds something that cannot be sent to another process, "
                    "such as a lock or an open file; use jobs=1, or put its class in a module and "
                    "pass the class"
                ) from error


def progress_bar(shown: bool) -> Progress:
    """A bar on standard error that counts finished items."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console = Console(stderr=True)
    return Progress(*columns, console=console, disable=not shown, redirect_stdout=False)


def _connect(address: str) -> Any:
    """A Dask client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(f"--scheduler needs Dask; {install_hint('dask')}") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None


def _play_here(tasks: Mapping[Key, Task]) -> Outcomes:
    for key, task in tasks.items():
        yield key, attempt(task)


def _code_of(task: Task) -> Hashable:
    """What stands for the user's code that a task runs; None if it runs none."""
    return task.code if isinstance(task, UsersTask) else None


def _reference_tasks(tasks: Mapping[Key, Task]) -> dict[Key, Task]:
    """The first tasks of each piece of a user's code, which the calling process plays.

    One task of each is left for the workers, unless it is the only one.
    """
    keys_by_code = defaultdict(list)
    for key, task in tasks.items():
        if isinstance(task, UsersTask):
            keys_by_code[task.code].append(key)
    chosen = []
    for keys in keys_by_code.values():
        chosen += keys[: max(min(_REFERENCE_EPISODES, len(keys) - 1), 1)]
    return {key: tasks[key] for key in chosen}
