"""Splitting a batch among threads."""

import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


class Team:
    """Threads that survive `fork`, pickling and copying, by starting afresh."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def share(self, job: Callable[[int, int, int], None], count: int) -> None:
        """Call `job(member, start, stop)` on equal parts of `range(count)`, and wait for all."""
        if self._pool is None or self._process != os.getpid():
            self._pool, self._process = ThreadPoolExecutor(self.size - 1), os.getpid()
        parts = list(itertools.pairwise(count * i // self.size for i in range(self.size + 1)))
        others = [self._pool.submit(job, member, *parts[member]) for member in range(1, self.size)]
        try:
            job(0, *parts[0])
        finally:
            wait(others)
        for other in others:
            other.result()

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def __reduce__(self) -> tuple[type["Team"], tuple[int]]:
        return Team, (self.size,)
