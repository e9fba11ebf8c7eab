"""The sections of `ma-gym bench`, in order, and those on environments, solvers and scoring."""

import contextlib
import math
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from rich.console import Console

from ma_gym._experiments.playing.imports import import_object
from ma_gym._experiments.playing.setup import Setup
from ma_gym._problem.scenario import BEAMFORMERS
from ma_gym._problem.settings import OBSERVATIONS, PILOTS_ID, STATIC_ID, TRACKING_ID
from ma_gym._reports.results import terminal_table
from ma_gym._scoring.layouts import random_layouts, repair
from ma_gym._scoring.score import score
from ma_gym.cli._bench import files, oracles, reports, stopwatch
from ma_gym.cli._bench.stopwatch import Section, Workload, peak_bytes, race, retained_bytes

FORMAT_VERSION = 1
_NUDGE = 0.25  # wavelengths, as an optimizer might move; most layouts then need repair
_NUMPY_STEPS = 20  # in one run, beside which the cost of timing the run is small


class Benchmark:
    """Measures speed and memory under the user's settings. A `quick` run is short and rough."""

    def __init__(self, settings: Mapping[str, Any], quick: bool) -> None:
        self._setup = Setup.of(STATIC_ID, settings)
        self._scenario = self._setup.settings.scenario
        if not self._setup.has_default_model([0]):
            raise ValueError(
                "bench times the oracle, drift and pilots, which need channels of paths, the "
                "downlink, antennas_per_user=1 and no objective='min_rate' or 'least_power'; for "
                "other problems, ma-gym evaluate shows each policy's decision time"
            )
        self._keywords = dict(settings)  # of `gymnasium.make`, with any file of channels read once
        self._keywords["channels"] = self._setup.settings.channels
        self._keywords["channel_options"] = self._setup.settings.channel_options
        self._quick = quick
        self._seconds = 0.1 if quick else 4.0  # a section takes a small multiple of this
        self._large_batch = 512 if quick else 4096

    def run(self, oracle_channels: int) -> dict[str, Any]:
        """Print each section as soon as it is measured, and return the content of --out."""
        sections = {}
        for title, rows in self._sections(oracle_channels):
            _print_section(title, rows)
            sections[title] = [{"": name, **figures} for name, figures in rows.items()]
        return {"format_version": FORMAT_VERSION, "sections": sections}

    def _sections(self, oracle_channels: int) -> Iterator[tuple[str, Section]]:
        """Measure one section at a time, and yield its title and rows."""
        yield "Environments: random actions, resets included", self._environments()
        yield "Solver: one iteration; the general reference gives every QP to CVXPY", self._solver()
        yield "Growth: a step of a batch, on one thread", self._growth()
        yield "Beamformers: a step of 256 environments", self._beamformers()
        yield "Scoring: random layouts on one channel", self._scoring()
        yield "Process", self._process()
        yield "Files: reading a path table", files.time_tables(self._quick)
        yield "Reports: ten policies, of which five are pooled", reports.time_reports(self._quick)
        oracle_rows = oracles.time_oracles(self._keywords, oracle_channels, self._quick)
        yield "Oracles: a channel solved to the default stop", oracle_rows

    def _single_steps(self, env: str = STATIC_ID) -> Workload:
        return stopwatch.single_workload(gymnasium.make(env, **self._keywords))

    def _vector_steps(self, count: int, env: str = STATIC_ID, **changes: Any) -> Workload:
        """An episode in each of `count` environments, with these changes to the settings."""
        steps = Setup.of(env, self._keywords).max_episode_steps
        envs = gymnasium.make_vec(env, count, **self._keywords | changes)
        return stopwatch.vector_workload(envs, steps)

    def _vector_bytes(self, count: int, **changes: Any) -> int:
        """The peak memory of making `count` environments, resetting them and taking one step."""

        def make_and_step() -> None:
            envs: Any = gymnasium.make_vec(STATIC_ID, count, **self._keywords | changes)
            envs.reset(seed=0)
            envs.step(np.zeros(envs.action_space.shape, np.float32))

        return peak_bytes(make_and_step)

    def _environments(self) -> Section:
        """The time of one environment's step in each kind of environment, beside Pendulum's."""
        large = self._large_batch
        workloads = {
            "Pendulum-v1": stopwatch.single_workload(gymnasium.make("Pendulum-v1")),
            "NumPy channel and one WMMSE update": self._numpy_steps(),
            "single": self._single_steps(),
            "single, tracking": self._single_steps(TRACKING_ID),
            "vector, 256": self._vector_steps(256),
            "vector, 256, tracking": self._vector_steps(256, TRACKING_ID),
            "vector, 256, noisy pilots": self._vector_steps(256, PILOTS_ID),
            "vector, 256, planar": self._vector_steps(256, movement="planar"),
        }
        for name in OBSERVATIONS:
            if name not in ("local", "pilots"):  # the presets above have these
                workloads[f"vector, 256, {name}"] = self._vector_steps(256, observation=name)
        workloads[f"vector, {large}"] = self._vector_steps(large)
        workloads[f"vector, {large}, 2 threads"] = self._vector_steps(large, num_threads=2)
        try:
            envs = import_object("agents.movable:BatchedVecEnv")(STATIC_ID, 256, **self._keywords)
            steps = self._setup.max_episode_steps
            workloads["Stable-Baselines3, 256"] = stopwatch.vector_workload(envs, steps, False)
        except ImportError as error:
            print(f"note: no Stable-Baselines3 row: {error}", file=sys.stderr)
        times = race(workloads, 8 * self._seconds)
        return {
            name: {
                "µs/step": 1e6 * t,
                "steps/s": 1 / t,
                "speed ÷ Pendulum": times["Pendulum-v1"] / t,
            }
            for name, t in times.items()
        }

    def _numpy_steps(self) -> Workload:
        """The least that a step in NumPy must do: the channel matrix, and one WMMSE update."""
        reference = import_object("baselines._oracle.reference")
        solve = import_object("baselines:solve_bcd")
        scenario = self._scenario
        channel = self._setup.first_channel(0)
        weights = np.array(scenario.user_weights)
        start = solve(channel, scenario, max_iterations=0, tolerance=0)

        def run() -> None:
            for _ in range(_NUMPY_STEPS):
                h = channel.matrix(start.tx_positions, start.rx_positions)
                u, v = reference.update_receivers(h, start.beamformer, scenario.noise_power)
                reference.update_beamformer(h, u, v, weights, scenario)

        return Workload(run, _NUMPY_STEPS)

    def _solver(self) -> Section:
        """The time of one iteration of the paper's algorithm, in NumPy and compiled."""
        solve = import_object("baselines:solve_bcd")
        rows = {}
        for movement, reference_iterations in ("planar", 20), ("general", 2):
            setup = Setup.of(STATIC_ID, self._keywords | {"movement": movement})
            run = partial(solve, setup.first_channel(0), setup.settings.scenario, tolerance=0)
            workloads = {
                backend: Workload(partial(run, backend=backend, max_iterations=count), count)
                for backend, count in (("reference", reference_iterations), ("numba", 3000))
            }
            times = race(workloads, self._seconds)
            rows[movement] = {f"{backend}, µs": 1e6 * t for backend, t in times.items()}
            rows[movement]["speed-up"] = times["reference"] / times["numba"]
        return rows

    def _growth(self) -> Section:
        """How the time and memory of a whole batch's step grow with each size of the problem."""
        scenario = self._scenario
        batch = 32 if self._quick else 256
        region = np.array(scenario.tx_region)
        stretch = math.sqrt(10) if region.all() else 10  # a line has only one side to stretch
        roomy = {
            "num_antennas": 10 * scenario.num_antennas,
            "tx_region": (region * stretch).tolist(),
        }
        base = f"{batch} environments"
        cases: dict[str, dict[str, Any]] = {
            base: {},
            "10 × the environments": {"count": 10 * batch},
            "10 × the antennas, in 10 × the area": roomy,
            "2 × the users": {"num_users": 2 * scenario.num_users, "weights": None},
            "4 × the users": {"num_users": 4 * scenario.num_users, "weights": None},
        }
        if self._setup.settings.channels == "gaussian":
            cases["10 × the transmit paths"] = {"num_tx_paths": 10 * scenario.num_tx_paths}
            cases["10 × the receive paths"] = {"num_rx_paths": 10 * scenario.num_rx_paths}
        workloads, memory = {}, {}
        for name, changes in cases.items():
            changes.setdefault("count", batch)
            with contextlib.suppress(ValueError):  # past a limit, or too many users for the pool
                episode = self._vector_steps(**changes)
                workloads[name] = Workload(episode.run, self._setup.max_episode_steps)
                memory[name] = self._vector_bytes(**changes)
        times = race(workloads, 5 * self._seconds)
        return {
            name: {
                "ms/step": 1e3 * times[name],
                "× time": times[name] / times[base],
                "peak MB": memory[name] / 1e6,
                "× memory": memory[name] / memory[base],
            }
            for name in workloads
        }

    def _beamformers(self) -> Section:
        """The time of a step with each built-in beamformer, and with a user's function.

        Each is timed under two observations. "local" holds the slopes, for which WMMSE runs beside
        whichever beamformer is set; "channel" does not.
        """
        calls = []

        def matched_filter(h: np.ndarray, scenario: Any) -> np.ndarray:
            calls.append(len(h))
            norms = np.linalg.norm(h, axis=(1, 2), keepdims=True)
            return h * (math.sqrt(scenario.max_power) / np.where(norms > 0, norms, 1))

        choices = {name: name for name in BEAMFORMERS} | {"a function": matched_filter}
        steps_with = partial(self._vector_steps, 256, action="move")
        workloads = {
            f"{name}, {observation}": steps_with(beamforming=choice, observation=observation)
            for name, choice in choices.items()
            for observation in ("local", "channel")
        }
        calls.clear()
        workloads["a function, local"].run()
        calls_per_step = len(calls) / (self._setup.max_episode_steps + 1)  # a reset takes a step
        times = race(workloads, 6 * self._seconds)
        return {
            name: {
                "local, µs": 1e6 * times[f"{name}, local"],
                "local ÷ wmmse": times[f"{name}, local"] / times["wmmse, local"],
                "channel, µs": 1e6 * times[f"{name}, channel"],
                "channel ÷ wmmse": times[f"{name}, channel"] / times["wmmse, channel"],
                "calls/batch": calls_per_step if callable(choice) else 0,
            }
            for name, choice in choices.items()
        }

    def _scoring(self) -> Section:
        """Time and memory per layout of `score`, `random_layouts` and `repair`, beside a step."""
        scenario = self._scenario
        count = self._large_batch
        score_of = partial(score, self._setup.first_channel(0), scenario)
        many = random_layouts(scenario, 10 * count, 0)
        tx, rx = (side[:count] for side in many)
        beamformers = score_of(tx, rx).beamformer
        nudged = tx + np.random.default_rng(0).normal(scale=_NUDGE, size=tx.shape)
        step = f"a step of {count} environments"
        workloads = {
            f"score, {count}": Workload(lambda: score_of(tx, rx), count),
            f"score, {10 * count}": Workload(lambda: score_of(*many), 10 * count),
            f"score, {count}, given W": Workload(lambda: score_of(tx, rx, beamformers), count),
            "score, 1": Workload(lambda: score_of(tx[0], rx[0])),
            f"random_layouts, {count}": Workload(lambda: random_layouts(scenario, count, 0), count),
            f"repair, {count}": Workload(lambda: repair(scenario, nudged, rx), count),
        }
        times = race({step: self._vector_steps(count), **workloads}, 4 * self._seconds)
        memory = {name: peak_bytes(run) / units for name, (run, units) in workloads.items()}
        memory[step] = self._vector_bytes(count) / count
        return {
            name: {
                "µs/layout": 1e6 * t,
                "time ÷ step": t / times[step],
                "peak bytes/layout": memory[name],
            }
            for name, t in times.items()
        }

    def _process(self) -> Section:
        """Memory that long runs leak, the time to start, and this process's peak memory."""
        steps = 10**5 if self._quick else 10**6
        vector_leak = retained_bytes(self._vector_steps(256), steps)
        single_leak = retained_bytes(self._single_steps(), steps // 10)
        figures: dict[str, float] = {
            f"bytes kept after {steps:,} vector steps": vector_leak,
            f"bytes kept after {steps // 10:,} single steps": single_leak,
            "import and first step, warm cache, s": stopwatch.startup_seconds(os.environ),
        }
        if not self._quick:
            with tempfile.TemporaryDirectory() as cache:
                cold = stopwatch.startup_seconds({**os.environ, "NUMBA_CACHE_DIR": cache})
            figures["import and first step, empty cache, s"] = cold
        if sys.platform != "win32":
            import resource

            units_per_mb = 1e6 if sys.platform == "darwin" else 1e3  # macOS counts bytes, Linux kB
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_mb
            figures["peak memory of this benchmark, MB"] = peak
        return {name: {"value": value} for name, value in figures.items()}


def _print_section(title: str, rows: Section) -> None:
    """Print a table, with figures to three digits, or as whole numbers from 100 up."""
    table = terminal_table("", *next(iter(rows.values())))
    for column in table.columns[1:]:
        column.justify = "right"
    for name, row in rows.items():
        table.add_row(name, *(f"{v:,.0f}" if abs(v) >= 100 else f"{v:.3g}" for v in row.values()))
    print(f"\n{title}")
    Console(width=100).print(table)
