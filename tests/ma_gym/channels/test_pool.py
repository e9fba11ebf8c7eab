import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ma_gym._channels.pool import PathPool


def make_pool(count=4):
    """User i has i + 1 paths, each of gain i + 1."""
    directions = np.random.default_rng(0).uniform(-0.7, 0.7, (2, count, count, 2))
    gains = np.tril(np.ones((count, count))) * np.arange(1, count + 1)[:, None]
    return PathPool(*directions, gains, [f"ue{i}" for i in range(count)])


def test_a_channel_takes_users_by_position_or_name():
    pool = make_pool()
    channel = pool.channel([np.int64(1), "ue0"])
    assert channel.path_gains.tolist() == [[2, 2], [1, 0]]
    np.testing.assert_array_equal(channel.rx_directions, pool.rx_directions[[1, 0], :2])


@pytest.mark.parametrize("user", [4, -1, "ue9", 1.0, True])
def test_an_unknown_user_is_refused(user):
    with pytest.raises(ValueError, match="pool of 4 users has no user"):
        make_pool().channel([0, user])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(count=st.integers(4, 20), fraction=st.floats(0.2, 0.8), seed=st.integers(0, 1000))
def test_a_split_deals_every_user_once_with_its_own_paths(count, fraction, seed):
    pool = make_pool(count)
    train, test = pool.split(fraction, seed)
    assert sorted(train.users + test.users) == sorted(pool.users)
    assert abs(len(test) - fraction * count) <= 0.5
    assert (train, test) == pool.split(fraction, seed)
    for part in (train, test):
        assert part.channel(range(len(part))) == pool.channel(part.users)


def test_a_split_follows_its_seed_and_leaves_no_part_empty():
    assert make_pool(20).split(seed=0) != make_pool(20).split(seed=1)
    with pytest.raises(ValueError, match="leaves one part empty"):
        make_pool().split(0.01)


def test_a_pool_survives_pickling_and_stays_read_only():
    copy = pickle.loads(pickle.dumps(make_pool()))
    assert copy == make_pool()
    with pytest.raises(ValueError, match="read-only"):
        copy.path_gains[0, 0] = 0
    with pytest.raises(AttributeError):
        copy.users = ()


def test_angles_and_repeated_names_are_refused():
    directions, gains = np.zeros((2, 1, 2)), np.ones((2, 1))
    with pytest.raises(ValueError, match="not angles"):
        PathPool(directions + 90, directions, gains)
    with pytest.raises(ValueError, match="2 distinct names"):
        PathPool(directions, directions, gains, ["a", "a"])
