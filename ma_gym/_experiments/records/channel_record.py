"""What a run's folder records of where its channels came from."""

from typing import Any, NamedTuple

from ma_gym._channels.batch import ChannelBatch
from ma_gym._channels.pool import PathPool
from ma_gym._checks import is_channel
from ma_gym._policies.fingerprint import digest
from ma_gym._problem.channel import has_paths
from ma_gym._sources.sources import channel_set


class ChannelRecord(NamedTuple):
    """A source of channels. `str` gives the text that stands for it among a run's settings.

    Attributes:
        kind: "model", "sampler", "set", "pool", or "unrecorded" where an old folder does not say.
        name: of a model or sampler; for a set, the classes of its channels that have no paths;
            for an unrecorded source, what is known of it.
        size: how many channels a set has, or how many users a pool has.
        digest: of the paths in a set or pool.
    """

    kind: str
    name: str = ""
    size: int = 0
    digest: str = ""

    @classmethod
    def of(cls, value: Any) -> "ChannelRecord | None":
        """The record of a pool, a channel or a list of channels; None for any other value."""
        if isinstance(value, PathPool):
            arrays = value.tx_directions, value.rx_directions, value.path_gains
            return cls("pool", "", len(value), digest(*(array.tobytes() for array in arrays)))
        channels = channel_set(value)
        if not channels or not all(map(is_channel, channels)):
            return None
        classes = {type(channel).__name__ for channel in channels if not has_paths(channel)}
        record = cls("set", " and ".join(sorted(classes)), len(channels))
        if with_paths := list(filter(has_paths, channels)):
            batch = ChannelBatch.of(with_paths)
            return record._replace(digest=digest(*(array.tobytes() for array in batch)))
        return record

    def __str__(self) -> str:
        if self.kind == "pool":
            return f"pool of {self.size} users, {self.digest}"
        if self.kind == "set":
            return ", ".join(filter(None, [f"{self.size} channels", self.name, self.digest]))
        return self.name
