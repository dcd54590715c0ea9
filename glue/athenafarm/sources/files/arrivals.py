"""How a table's files differ from those that its checkpoint lists."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from athenafarm.runtime.wording import some
from athenafarm.sources.files.landing import Delivered, in_log_order, is_load

# As a checkpoint stores it: each file's name, content tag and rank, in the order of delivery.
FileList = Sequence[Sequence[str | int]]

FILES_NAMED = 5


@dataclass(frozen=True)
class Arrivals:
    files: Sequence[Delivered]
    # The files that the checkpoint lists too, in the order and with the ranks that they had then.
    known: Sequence[Delivered]
    added: Sequence[Delivered]
    # The names of the checkpoint's files that have been replaced or removed.
    gone: Sequence[str]

    @staticmethod
    def of(files: Sequence[Delivered], now: FileList, before: FileList) -> "Arrivals":
        present = {(name, tag): each for each, (name, tag, _) in zip(files, now, strict=True)}
        known = [replace(present[name, tag], rank=int(rank)) for name, tag, rank in before if (name, tag) in present]
        known_files = {each.file for each in known}
        added = [each for each in files if each.file not in known_files]
        gone = [str(name) for name, tag, _ in before if (name, tag) not in present]
        return Arrivals(files, known, added, gone)

    def describe(self) -> str:
        """Names the files that a guard's message may blame. It is empty if no file changed."""
        added = [each.name for each in self.added]
        removed = sorted(set(self.gone) - set(added))
        new = f". New in its folder: {some(added, FILES_NAMED)} (`landing.exclude` leaves out a bad file)"
        return (new if added else "") + (f". Gone from its folder: {some(removed, FILES_NAMED)}" if removed else "")

    @property
    def come_last(self) -> bool:
        """Whether the added files were delivered after all others, whose order is unchanged."""
        count = len(self.known)
        is_later = all(each.rank > self.known[-1].rank for each in self.added)
        return list(self.files[:count]) == list(self.known) and is_later and self._come_last_as_suggested

    @property
    def keep_log_order(self) -> bool:
        """Whether the known files still follow one another as they did, in a log of changes."""
        added = {each.file.path for each in self.added}
        return [path for path in _log_order(self.files) if path not in added] == _log_order(self.known)

    @property
    def come_last_in_log(self) -> bool:
        is_last = _log_order(self.files)[: len(self.known)] == _log_order(self.known)
        return is_last and self._come_last_as_suggested

    @property
    def _come_last_as_suggested(self) -> bool:
        last = max((each.suggested_rank for each in self.known if not each.is_load), default=None)
        return last is None or all(each.suggested_rank >= last for each in self.added)

    @property
    def has_lost_a_load(self) -> bool:
        return any(map(is_load, self.gone))


def _log_order(files: Sequence[Delivered]) -> list[str]:
    return [each.file.path for each in in_log_order(files)]
