import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from ma_gym import Channel, Scenario, Solution
from ma_gym._formats.base import array_files
from ma_gym._formats.storage import load_channels, load_solution, save_channels, save_solution

SAMPLES = Path(__file__).parents[2] / "samples"
NAMES = ("tx_directions", "rx_directions", "path_response")

both_formats = pytest.mark.parametrize("suffix", [".npz", ".mat"])


def make_channel(users, tx_paths, rx_paths=None):
    """With no `rx_paths`, Σ is diagonal."""
    shape = (users, tx_paths) if rx_paths is None else (users, tx_paths, rx_paths)
    tx = np.linspace(-0.7, 0.6, users * tx_paths * 2).reshape(users, -1, 2)
    rx = np.linspace(0.5, -0.4, users * shape[-1] * 2).reshape(users, -1, 2)
    return Channel(tx, rx, np.arange(1, np.prod(shape) + 1).reshape(shape) * (0.5 - 0.25j))


def make_solution(antennas=3, users=2):
    return Solution(
        tx_positions=np.arange(2.0 * antennas).reshape(-1, 2) / 2,
        rx_positions=np.full((users, 2), 0.25),
        beamformer=np.arange(antennas * users).reshape(antennas, users) * 0.125j,
        weighted_sum_rate=1.5,
        user_rates=np.full(users, 0.5),
        history=np.array([1.0, 1.5]),
        converged=True,
        channel=make_channel(users, 2, 3),
        scenario=Scenario(num_antennas=antennas, num_users=users, weights=[2, 1][:users]),
    )


def assert_same_solution(found, expected):
    for field in dataclasses.fields(Solution):
        value, wanted = getattr(found, field.name), getattr(expected, field.name)
        assert type(value) is type(wanted), field.name
        assert np.array_equal(value, wanted), field.name


def write(path, **arrays):
    if path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    else:
        savemat(path, arrays, do_compression=True)
    return path


def arrays_of(channel):
    return {name: getattr(channel, name) for name in NAMES}


@both_formats
def test_the_stored_samples_of_version_1_open(suffix):
    channels = load_channels(SAMPLES / f"channels_v1{suffix}")
    assert channels == [make_channel(2, 2, 3), make_channel(1, 4)]
    assert_same_solution(load_solution(SAMPLES / f"solution_v1{suffix}"), make_solution())


@both_formats
@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    sizes=st.lists(
        st.tuples(st.integers(1, 3), st.integers(1, 3), st.none() | st.integers(1, 3)),
        min_size=1,
        max_size=3,
    )
)
def test_channels_of_any_sizes_come_back_exactly(tmp_path_factory, suffix, sizes):
    path = tmp_path_factory.getbasetemp() / f"round_trip{suffix}"
    channels = [make_channel(*size) for size in sizes]
    save_channels(path, channels)
    assert load_channels(path) == channels
    save_channels(path, channels[0])
    assert load_channels(path) == channels[:1]


def test_a_large_diagonal_response_is_stored_as_its_diagonal(tmp_path):
    channels = [make_channel(4, 350)] * 3
    save_channels(tmp_path / "long.npz", channels)
    with np.load(tmp_path / "long.npz") as stored:
        assert stored["path_gains"].shape == (3, 4, 350)
    assert load_channels(tmp_path / "long.npz") == channels


@both_formats
@pytest.mark.parametrize(("antennas", "users"), [(3, 2), (1, 1)])
def test_a_solution_comes_back_exactly(tmp_path, suffix, antennas, users):
    path, solution = tmp_path / f"solution{suffix.upper()}", make_solution(antennas, users)
    save_solution(path, solution)
    assert_same_solution(load_solution(path), solution)
    assert load_channels(path) == [solution.channel]


def test_a_solutions_matrix_follows_from_the_variables_beside_it(tmp_path):
    save_solution(tmp_path / "solution.mat", make_solution())
    s = loadmat(tmp_path / "solution.mat")
    f = np.exp(2j * np.pi * s["tx_directions"][1] @ s["tx_positions"].T)
    g = np.exp(2j * np.pi * s["rx_directions"][1] @ s["rx_positions"][1])
    np.testing.assert_allclose(s["H"][:, 1], f.conj().T @ s["path_response"][1] @ g)
    assert s["weights"].tolist() == [[2], [1]]


@both_formats
@pytest.mark.parametrize("size", [(3, 2, 4), (3, 3, 1), (3, 1, 4), (1, 3, 3), (1, 3, 1), (1, 1, 1)])
def test_own_files_load_without_their_singleton_axes(tmp_path, suffix, size):
    channel = make_channel(*size)
    arrays = {name: array.squeeze() for name, array in arrays_of(channel).items()}
    assert load_channels(write(tmp_path / f"own{suffix}", **arrays)) == [channel]


def test_matlabs_single_path_users_and_cell_arrays_load(tmp_path):
    channel = make_channel(3, 1, 1)
    arrays = arrays_of(channel) | {"path_response": channel.path_response[..., 0]}
    assert load_channels(write(tmp_path / "own.mat", **arrays)) == [channel]

    users = [arrays_of(make_channel(1, 2, 3)), arrays_of(make_channel(1, 4, 1))]
    cells = {name: np.fromiter((user[name][0] for user in users), object) for name in NAMES}
    expected = Channel(*(list(cells[name]) for name in NAMES))
    assert load_channels(write(tmp_path / "cells.mat", **cells)) == [expected]


@both_formats
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 4}, "format version 4"),
        ({"path_response": None}, "path_response is missing"),
        ({"path_gains": np.ones((2, 3))}, "both path_response and path_gains"),
        ({"path_response": np.full((2, 3, 4), np.nan)}, r"NaN or infinity at index \[0, 0, 0\]"),
        ({"path_response": np.ones((3, 4, 2))}, "do not fit together"),
        ({"sizes": [2, 3, 5]}, "sizes does not fit"),
        (
            dict(zip(NAMES, (np.zeros((3, 2)), np.zeros((3, 2)), np.ones(3)), strict=True)),
            "several ways",
        ),
    ],
)
def test_broken_or_ambiguous_arrays_are_refused(tmp_path, suffix, changes, message):
    arrays = arrays_of(make_channel(2, 3, 4)) | changes
    path = write(tmp_path / f"own{suffix}", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(ValueError, match=f"own{suffix}.*{message}"):
        load_channels(path)


@both_formats
@pytest.mark.parametrize("fraction", [0, 0.1, 0.5, 0.99])
def test_a_cut_off_file_is_refused(tmp_path, suffix, fraction):
    whole = (SAMPLES / f"solution_v1{suffix}").read_bytes()
    path = tmp_path / f"cut{suffix}"
    path.write_bytes(whole[: int(fraction * len(whole))])
    with pytest.raises(ValueError, match=f"cut{suffix} is cut off"):
        load_channels(path)


def test_pickled_content_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    path = write(tmp_path / "own.npz", tx_directions=np.array([Trap()]))
    with pytest.raises(ValueError, match="pickled objects"):
        load_channels(path)
    assert not (tmp_path / "ran").exists()


@both_formats
def test_the_size_limit_counts_decompressed_bytes(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(array_files, "MAX_ARRAY_BYTES", 100_000)
    path = write(tmp_path / f"zeros{suffix}", path_response=np.zeros(20_000))
    assert path.stat().st_size < 2000
    with pytest.raises(ValueError, match="past the limit"):
        load_channels(path)
    with pytest.raises(ValueError, match="past the limit"):
        save_channels(path, make_channel(4, 50, 50))


def test_the_wrong_kind_of_file_gets_a_pointer(tmp_path):
    (tmp_path / "hdf.mat").write_bytes(b"# Created by Octave 9".ljust(512))
    with pytest.raises(ValueError, match="'-v7'"):
        load_channels(tmp_path / "hdf.mat")
    with pytest.raises(ValueError, match="use load_channels"):
        load_solution(SAMPLES / "channels_v1.npz")
    with pytest.raises(ValueError, match=r"must end in \.npz or \.mat"):
        save_channels(tmp_path / "channels.pkl", make_channel(1, 1))
