"""Copies S3 files to the driver's disk, for libraries that read only local files."""

import os
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Lock

from athenafarm.runtime import storage

FILES_AT_ONCE = 8

# By the folder in S3 whose files each fetches for all the jobs of this process.
_shared: dict[str, "Downloads"] = {}


class Downloads:
    """Fetches each file once, however many threads ask for it."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._copies: dict[str, Future[str]] = {}
        self._pool = ThreadPoolExecutor(FILES_AT_ONCE)
        self._lock = Lock()

    def local(self, paths: Iterable[str]) -> list[str]:
        """Returns a local path for each path. A file that is already local is not copied."""
        locations = [storage.normalized(path) for path in paths]
        copies = {path: self._keeper(path)._copy_of(path) for path in locations if storage.is_s3(path)}
        return [copies[path].result() if path in copies else path for path in locations]

    def moved(self, path: str, to: str) -> None:
        """Keeps the copy of a file that was uploaded or moved, and forgets that of a file that it has replaced."""
        with self._lock:
            self._copies.pop(to, None)
            if not storage.is_s3(path):
                os.link(path, copy := self._new_path())
                self._copies[to] = Future()
                self._copies[to].set_result(copy)
            elif path in self._copies:
                self._copies[to] = self._copies.pop(path)

    def _keeper(self, path: str) -> "Downloads":
        return next((shared for folder, shared in _shared.items() if path.startswith(f"{folder}/")), self)

    def _copy_of(self, path: str) -> Future[str]:
        with self._lock:
            if path not in self._copies:
                self._copies[path] = self._pool.submit(self._fetch, path)
            return self._copies[path]

    def _new_path(self) -> str:
        return f"{self._folder}/{uuid.uuid4().hex}"

    def _fetch(self, path: str) -> str:
        with open(copy := self._new_path(), "wb") as stream:
            storage.fetch(path, stream)
        return copy


@contextmanager
def sharing_downloads(warehouse: str, folder: str) -> Iterator[None]:
    """While the block runs, all jobs share one copy of each of the warehouse's files, and fetch none that they wrote.

    Delivered files are not shared: only one job reads them, and it frees their room on the disk when it ends.
    """
    shared = _shared[warehouse] = Downloads(folder)
    storage.move_listeners.append(shared.moved)
    try:
        yield
    finally:
        storage.move_listeners.remove(shared.moved)
        del _shared[warehouse]
