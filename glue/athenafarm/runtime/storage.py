"""Plain files, in a directory or in S3."""

import hashlib
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from athenafarm.runtime.errors import DataError, TransientError
from athenafarm.runtime.message import say

# The coarsest file systems keep times to two seconds, so a second change within that tick leaves the same times.
CLOCK_TICK_SECONDS = 2
S3_ATTEMPTS = 10
RETRY_PAUSE_SECONDS = 0.1
PASSING_ERRORS = ("InternalError", "ServiceUnavailable", "SlowDown")

# Each is told of a file's old path and its new one in S3, while the file is in both places.
move_listeners: list[Callable[[str, str], None]] = []


@dataclass(frozen=True)
class File:
    path: str
    size: int
    modified: float
    etag: str | None = None
    # A local file's ctime, which changes with its content even if a copy keeps the size and the time.
    changed: int = 0


def is_s3(path: str) -> bool:
    return path.startswith("s3://")


def normalized(location: str) -> str:
    return (
        location.rstrip("/")
        if is_s3(location)
        else os.path.abspath(location.removeprefix("file://").removeprefix("file:"))
    )


@cache
def aws(service: str) -> Any:
    import boto3  # Slow to import, and a local run never needs it.
    from botocore.config import Config

    session: Any = boto3.Session()
    for_files = Config(retries={"mode": "standard", "total_max_attempts": S3_ATTEMPTS}, max_pool_connections=100)
    return session.client(service, config=for_files if service == "s3" else None)


def _object(path: str) -> dict[str, str]:
    bucket, _, key = path.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


def _refuse_unlistable(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


def walk(folder: str) -> Iterator[File]:
    """Every file at any depth; none if the folder is missing."""
    if not is_s3(folder):
        for parent, _, names in os.walk(folder, onerror=_refuse_unlistable, followlinks=True):
            for path in (os.path.join(parent, name) for name in names):
                try:
                    status = os.stat(path)
                except OSError:
                    if not os.path.lexists(path):
                        continue  # It was removed a moment ago.
                    status = os.lstat(path)  # A broken link is listed, so that reading it fails by name.
                yield File(path, status.st_size, status.st_mtime, changed=status.st_ctime_ns)
        return
    bucket, prefix = _object(f"{folder}/").values()
    for page in aws("s3").get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix):
        for item in page.get("Contents", []):
            if not item["Key"].endswith("/"):
                yield File(f"s3://{bucket}/{item['Key']}", item["Size"], item["LastModified"].timestamp(), item["ETag"])


def stat(path: str) -> File:
    if is_s3(path):
        head = aws("s3").head_object(**_object(path))
        return File(path, head["ContentLength"], head["LastModified"].timestamp(), head["ETag"])
    status = os.stat(path)
    return File(path, status.st_size, status.st_mtime, changed=status.st_ctime_ns)


def content_tags(files: Iterable[File], seen: Mapping[str, str]) -> tuple[list[str], dict[str, str]]:
    """A tag for each file, which changes when its content does, even if a copy kept the size and the time.

    Pass the second result as `seen` next time, and a local file is read only if it has been touched.
    """
    tags, kept = [], {}
    for file in files:
        if file.etag:
            tags.append(file.etag)
            continue
        status = os.stat(file.path)
        # Unlike the time of modification, no program can set ctime.
        state = f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        is_settled = time.time() - status.st_ctime > CLOCK_TICK_SECONDS
        tags.append(seen.get(state) or _digest(file.path))
        if is_settled:
            kept[state] = tags[-1]
    return tags, kept


def _digest(path: str) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha1").hexdigest()


@contextmanager
def open_stream(path: str) -> Iterator[IO[bytes]]:
    """A file in S3 is fetched whole first, since a stream that broke off could not be read on."""
    with TemporaryFile() if is_s3(path) else open(path, "rb") as stream:
        if is_s3(path):
            fetch(path, stream)
            stream.seek(0)
        yield stream


def fetch(path: str, to: IO[bytes]) -> None:
    """For a file of any size. From S3 it comes in parts, and a part that breaks off is fetched again."""
    if is_s3(path):
        from boto3.s3.transfer import TransferConfig

        aws("s3").download_fileobj(
            **_object(path), Fileobj=to, Config=TransferConfig(num_download_attempts=S3_ATTEMPTS)
        )
        return
    with open(path, "rb") as stream:
        shutil.copyfileobj(stream, to)


def _read_object(path: str, **options: str) -> bytes:
    """boto3 retries a request, but not the reading of its body."""
    for attempt in range(S3_ATTEMPTS):
        body = aws("s3").get_object(**_object(path), **options)["Body"]
        try:
            return bytes(body.read())
        except Exception as error:  # Three libraries each have their own errors for a broken connection.
            failure = error
        time.sleep(attempt * RETRY_PAUSE_SECONDS)
    raise TransientError(
        say("The download of {file} broke off {count} times. Run again.", [path, S3_ATTEMPTS])
    ) from failure


def read(path: str) -> bytes:
    return _read_object(path) if is_s3(path) else Path(path).read_bytes()


def read_part(path: str, start: int, length: int) -> bytes:
    if is_s3(path):
        return _read_object(path, Range=f"bytes={start}-{start + length - 1}")
    with open(path, "rb") as stream:
        stream.seek(start)
        return stream.read(length)


def read_if_present(path: str) -> bytes | None:
    expected: type[Exception] = aws("s3").exceptions.ClientError if is_s3(path) else FileNotFoundError
    try:
        return read(path)
    except expected as error:
        if is_s3(path) and not _is_missing(path, error):
            raise
    return None


def _is_missing(path: str, error: Any) -> bool:
    """S3 calls a missing object forbidden, unless the reader may list the whole bucket. A listing tells them apart."""
    if (code := error.response["Error"]["Code"]) != "AccessDenied":
        return bool(code == "NoSuchKey")
    bucket, key = _object(path).values()
    first = aws("s3").list_objects_v2(Bucket=bucket, Prefix=key, MaxKeys=1).get("Contents", [])
    return key not in [item["Key"] for item in first]


def write(path: str, content: IO[bytes]) -> None:
    """All or nothing: a reader never sees part of a file."""
    if is_s3(path):
        aws("s3").upload_fileobj(content, **_object(path))
        return
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as stream:
            shutil.copyfileobj(content, stream)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def move(path: str, to: str) -> None:
    if not is_s3(to):
        Path(to).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, to)
        return
    if is_s3(path):
        aws("s3").copy(_object(path), **_object(to))
    else:
        aws("s3").upload_file(path, **_object(to))
    for listener in move_listeners:
        listener(path, to)
    remove(path)


def exists(folder: str) -> bool:
    """S3 has no folders and cannot tell a missing one from an empty one, so there every folder exists."""
    return is_s3(folder) or os.path.isdir(folder)


def remove(path: str) -> None:
    if is_s3(path):
        aws("s3").delete_object(**_object(path))
    else:
        os.remove(path)


def remove_folder(folder: str) -> None:
    if not is_s3(folder):
        shutil.rmtree(folder, ignore_errors=True)
        return
    bucket, prefix = _object(f"{folder}/").values()
    for page in aws("s3").get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix):
        if keys := [{"Key": item["Key"]} for item in page.get("Contents", [])]:
            _remove_objects(bucket, keys)


def _remove_objects(bucket: str, keys: list[dict[str, str]]) -> None:
    """S3 answers such a request with success, and lists the objects that it did not delete."""
    for attempt in range(S3_ATTEMPTS):
        time.sleep(attempt * RETRY_PAUSE_SECONDS)
        if not (refusals := aws("s3").delete_objects(Bucket=bucket, Delete={"Objects": keys}).get("Errors")):
            return
        if lasting := [each for each in refusals if each["Code"] not in PASSING_ERRORS]:
            first = lasting[0]
            raise DataError(
                say(
                    "S3 refused to delete s3://{file}/{file} ({words}). Check that the job's role and the bucket's "
                    "policy allow s3:DeleteObject there.",
                    [bucket, first["Key"], first["Code"]],
                )
            )
        keys = [{"Key": each["Key"]} for each in refusals]
    raise TransientError(
        say("S3 failed {count} times to delete s3://{file}/{file}. Run again.", [S3_ATTEMPTS, bucket, keys[0]["Key"]])
    )
