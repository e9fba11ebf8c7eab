"""Which policies a report shows, in what order, and under which labels."""

import fnmatch
import posixpath
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ma_gym._checks import suggestion
from ma_gym._experiments.records.ledger import Entry
from ma_gym._reports.scheme_names import legend_of

# The values of --label or --pool: each a pattern and its text, or the two as PATTERN=TEXT.
Rules = Sequence[str | tuple[str, str]]
_VERSION = re.compile(r"-v\d+\b")  # of a shipped agent, as in "learned-v1"


class Name(NamedTuple):
    """What a report calls a policy."""

    family: str  # its label without swept options, or the text that the user gave it
    options: str = ""  # those that a sweep varies
    is_pooled: bool = False  # whether the name stands for several training runs of one method

    def __str__(self) -> str:
        return f"{self.family}, {self.options}" if self.options else self.family


class Naming:
    """Gives each label of a policy, and each name of a training folder, its `Name`.

    Args:
        entries: the policies of the runs, by label.
        folders: the training folders.
        labels, pools: the values of --label and of --pool.
        schemes: the `scheme_legends` of the runs.
    """

    def __init__(
        self,
        entries: Mapping[str, Entry],
        folders: Iterable[str],
        labels: Rules,
        pools: Rules,
        schemes: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        self._schemes = schemes or {}
        self._entries = entries
        self._renamed: dict[str, Name] = {}  # by label, family or folder
        families = [entry.family for entry in entries.values()]
        known = list(dict.fromkeys([*entries, *families, *folders]))
        for flag, rules in ("--label", labels), ("--pool", pools):
            for rule in rules:
                pattern, text = _split_rule(flag, rule, known) if isinstance(rule, str) else rule
                new_name = Name(text, is_pooled=flag == "--pool")
                for name in _require_matches(flag, pattern, known):
                    if self._renamed.setdefault(name, new_name).family != text:
                        raise ValueError(f"{name!r} is given two labels; narrow the pattern")

    def of(self, label: str) -> Name:
        """A policy's name: its own new text, or else its family's, with any swept options."""
        entry = self._entries.get(label)
        family = entry.family if entry else label
        if label in self._renamed and family not in self._renamed:
            return self._renamed[label]
        words = self._schemes.get(label, {})
        varied = entry.varied if entry else {}
        options = ", ".join(words.get(name, f"{name}={value}") for name, value in varied.items())
        name = self._renamed.get(family, Name(legend_of(family, words)))
        return name._replace(options=options)

    def of_training(self, folder: str) -> Name:
        """A training folder's name: that of the policy with its path, in any spelling, if any."""
        labels = (label for label in self._entries if _normal_path(label) == _normal_path(folder))
        return self.of(folder if folder in self._entries else next(labels, folder))

    def find(self, flag: str, pattern: str) -> list[str]:
        """The labels whose stored or new name matches the pattern, which was given to `flag`."""
        aliases = {
            label: (label, entry.family, str(self.of(label)), self.of(label).family)
            for label, entry in self._entries.items()
        }
        known = list(dict.fromkeys(name for names in aliases.values() for name in names))
        matches = set(_require_matches(flag, pattern, known))
        return [label for label, names in aliases.items() if matches.intersection(names)]

    def groups(self, patterns: Sequence[str]) -> dict[Name, list[str]]:
        """The labels under each name to show, in the order of --policy; by default all."""
        chosen = [label for pattern in patterns for label in self.find("--policy", pattern)]
        groups: dict[Name, list[str]] = {}
        for label in dict.fromkeys(chosen or self._entries):
            groups.setdefault(self.of(label), []).append(label)
        shown = [str(name) for name in groups]
        if twice := [text for text in shown if shown.count(text) > 1]:
            raise ValueError(f"two policies would be called {twice[0]!r}; give one another label")
        return groups


def _split_rule(flag: str, rule: str, known: Sequence[str]) -> tuple[str, str]:
    """Split PATTERN=TEXT. Either side may hold "=", so the pattern is the longest that matches."""
    splits = [(rule[:i], rule[i + 1 :]) for i, letter in enumerate(rule) if letter == "="]
    if not splits or not splits[0][1].strip():
        raise ValueError(f"{flag} {rule!r} must have the form POLICY=TEXT")
    return next((split for split in reversed(splits) if _matches(split[0], known)), splits[0])


def _require_matches(flag: str, pattern: str, known: Sequence[str]) -> list[str]:
    if matches := _matches(pattern, known):
        return matches
    raise ValueError(f"{flag} {pattern!r} matches nothing here; {suggestion(pattern, known)}")


def _with_slashes(path: str) -> str:
    return path.replace("\\", "/")


def _normal_path(path: str) -> str:
    """One spelling for a path, whichever system it was written on."""
    return posixpath.normpath(_with_slashes(path))


def _fits(name: str, pattern: str) -> bool:
    """Whether a name matches a shell pattern, either as written or as a normalised path."""
    # Normalised, "./*" would become "*", and fit names that are no paths.
    path_pattern = _normal_path(pattern) if "/" in _normal_path(pattern) else _with_slashes(pattern)
    as_written = fnmatch.fnmatchcase(_with_slashes(name), _with_slashes(pattern))
    return as_written or fnmatch.fnmatchcase(_normal_path(name), path_pattern)


def _matches(pattern: str, known: Sequence[str]) -> list[str]:
    """The known names that a pattern stands for, each in all its spellings as a path.

    They are the name itself; or else those that fit it as a shell pattern; or else those that add
    a shipped agent's version to it, as the commands that repeat a run do.
    """
    exact = [name for name in known if _normal_path(name) == _normal_path(pattern)]
    fitting_paths = {_normal_path(name) for name in known if _fits(name, pattern)}
    fitting = [name for name in known if _normal_path(name) in fitting_paths]
    return exact or fitting or [name for name in known if _VERSION.sub("", name, 1) == pattern]
