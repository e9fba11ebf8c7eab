"""The one runner behind evaluations, sweeps and figures."""

import contextlib
import functools
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from ma_gym._checks import check_integer
from ma_gym._envs.trial import PolicyError
from ma_gym._experiments.imports import install_hint
from ma_gym._experiments.journal import Journal, Key, Record
from ma_gym._policies.user_code import explain

MAX_TASKS = 10**7  # whose journal takes about ten gigabytes
_CONNECT_SECONDS = 10  # for a scheduler to answer, so that a wrong address is soon refused

Task = Callable[..., Record]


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
        """The same for tasks that the folder lacks, beside a count of those that it has."""
        journal, records, total = Journal(folder) if folder else None, {}, len(tasks) + saved
        if journal:
            journal.mend()
        # Seed by seed, so that the timings of all policies meet the same load on the machine.
        pending = sorted(tasks, key=lambda key: key[-1])
        if self.progress and saved:
            print(f"Resuming: {saved} of {total} are already in {folder}", file=sys.stderr)
        with progress_bar(self.progress) as bar, self._parallel(bool(pending)) as parallel:
            counter = bar.add_task("episodes", total=total, completed=saved)
            owner = None if self.scheduler else os.getpid()
            calls = (joblib.delayed(_attempt)(key, tasks[key], owner) for key in pending)
            for key, record in parallel(calls):
                records[key] = record
                if journal and "error" not in record:
                    journal.append(key, record)
                bar.advance(counter)
        return records

    @contextlib.contextmanager
    def _parallel(self, needed: bool) -> Iterator[Any]:
        with contextlib.ExitStack() as stack:
            if self.scheduler and needed:
                stack.enter_context(_connect(self.scheduler))
                stack.enter_context(joblib.parallel_config("dask"))
                jobs = -1
            else:
                # One thread everywhere, so that rounding and timings do not depend on `jobs`.
                stack.enter_context(threadpool_limits(1))
                stack.enter_context(joblib.parallel_config("loky", inner_max_num_threads=1))
                jobs = self.jobs if needed else 1
            try:
                yield joblib.Parallel(jobs, return_as="generator_unordered", max_nbytes=None)
            except pickle.PicklingError as error:
                raise PolicyError(
                    "a policy or sampler holds something that cannot be sent to another process, "
                    "such as a lock or an open file; use jobs=1, or put its class in a module and "
                    "pass the class"
                ) from error


def progress_bar(shown: bool) -> Progress:
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    return Progress(
        *columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False
    )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(f"--scheduler needs Dask; {install_hint('dask')}") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None


def _attempt(key: Key, task: Task, owner: int | None) -> tuple[Key, Record]:
    if owner not in (None, os.getpid()):
        _end_with_parent()
    try:
        return key, task()
    except PolicyError:
        raise  # a refusal, which holds for every episode
    except (Exception, SystemExit) as error:
        return key, {"error": explain(error)}


@functools.cache
def _end_with_parent() -> None:
    """Make this worker exit once the run's process is gone, as after SIGKILL."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
