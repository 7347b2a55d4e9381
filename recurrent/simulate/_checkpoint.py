"""A study's checkpoint: JSON Lines, with a versioned header and then a line for each finished batch of trials."""

import errno
import json
import math
import os
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, Self
from weakref import WeakSet

from recurrent.formulas import RecurrentError, warn

from ._trials import Trial

FORMAT, VERSION = "recurrent-study", 1
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_FULL = {errno.ENOSPC: "the disk is full", errno.EDQUOT: "your disk quota is used up"}
_open_files = WeakSet[FileIO]()


class Stored(NamedTuple):
    """`size` is the length in bytes of the whole lines. What follows them was torn off by a kill."""

    seed: int
    estimators: list[str]
    trials: dict[int, Trial]
    size: int


def as_path(path: Any) -> Path:
    """The path in full, so that a later change of folder cannot move it."""
    if not isinstance(path, str | os.PathLike):
        raise RecurrentError(f"A checkpoint is the path of a file, not a {type(path).__name__}.")
    literal, expanded = Path(path), Path(os.path.expanduser(path))
    # An earlier release took "~" for the name of a folder, and a study begun there carries on there.
    return (literal if os.path.isfile(literal) and not os.path.exists(expanded) else expanded).absolute()


def read(path: Path) -> Stored | None:
    """What the file holds, or None if it is absent or empty."""
    try:
        content = path.read_bytes() if path.exists() else b""
    except OSError as error:
        raise RecurrentError(f"The checkpoint {path} cannot be read: {error.strerror}.") from None
    return _parse(content, path)


def _parse(content: bytes, path: Path) -> Stored | None:
    size = content.rfind(b"\n") + 1
    if not content or (not size and content.startswith(_OPENING)):
        return None
    first, *batches = content[:size].splitlines() or [b""]
    try:
        header = json.loads(first)
        version = header["version"] if header["format"] == FORMAT else None
    except (ValueError, KeyError, TypeError):
        version = None
    if version is None:
        raise RecurrentError(f"{path} is not a study's checkpoint, and is left as it is. Give another path.")
    if version != VERSION:
        raise RecurrentError(f"The checkpoint {path} has version {version}, and needs a later release of recurrent.")
    trials: dict[int, Trial] = {}
    line_number = 1
    try:
        stored = Stored(int(header["seed"]), list(header["estimators"]), trials, size)
        for line in batches:
            line_number += 1
            trials |= {trial["number"]: _restore(trial) for trial in json.loads(line)["trials"]}
    except (ValueError, KeyError, TypeError):
        raise RecurrentError(
            f"Line {line_number} of the checkpoint {path} is damaged. Delete that line to redo it."
        ) from None
    return stored


class Writer:
    """A checkpoint held open and locked until the `with` block ends. `stored` is what it had at the start.

    The lock is the system's, on the file itself: it holds under any name for the file, and ends with the process.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: FileIO | OSError
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = FileIO(path, "a+")
        except OSError as error:  # which matters only if there is something to write
            self._file, self.stored = error, read(path)
            return
        _open_files.add(self._file)
        try:
            self._lock(self._file)
            self._file.seek(0)
            self.stored = _parse(self._file.readall(), path)
        except BaseException:
            self._file.close()
            raise
        self._size = self.stored.size if self.stored else 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        if isinstance(self._file, FileIO):
            with suppress(OSError):  # every line is on disk already, or its failure has been reported
                self._file.close()

    def _lock(self, file: FileIO) -> None:
        try:
            if sys.platform == "win32":
                import msvcrt

                file.seek(2**40)  # a locked byte cannot be read, so it is one far beyond the end
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise RecurrentError(
                f"Another study is writing to the checkpoint {self.path}. Wait for it to end, or give another path. "
                "rc.simulate.load_study reads its trials so far."
            ) from None
        except OSError as error:
            warn(f"The checkpoint {self.path} cannot be locked ({error.strerror}), so a second writer is not refused.")

    def writable(self) -> FileIO:
        if isinstance(self._file, OSError):
            raise self._failure(self._file)
        return self._file

    def start(self, seed: int, estimators: list[str]) -> None:
        self._write({"format": FORMAT, "version": VERSION, "seed": seed, "estimators": estimators})

    def append(self, trials: list[Trial]) -> None:
        self._write({"trials": _plain(trials)})

    def _write(self, record: dict[str, Any]) -> None:
        """Add a line, whole or not at all, in place of any that was torn off."""
        file, line = self.writable(), (json.dumps(record, allow_nan=False) + "\n").encode()
        try:
            if file.seek(0, os.SEEK_END) > self._size:
                file.truncate(self._size)
            written = 0
            while written < len(line):
                written += os.write(file.fileno(), line[written:])
            os.fsync(file.fileno())
        except OSError as error:
            with suppress(OSError):
                file.truncate(self._size)
            raise self._failure(error) from None
        self._size += len(line)

    def _failure(self, error: OSError) -> RecurrentError:
        cause = _FULL.get(error.errno or 0)
        remedy = " Free some space and repeat the call, which resumes from the trials already saved." if cause else ""
        return RecurrentError(f"The checkpoint {self.path} cannot be written: {cause or error.strerror}.{remedy}")


def _close_in_child() -> None:
    """A forked worker shares its parent's locks, and would keep them after the parent was killed."""
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they are written as text."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _restore(trial: dict[str, Any]) -> Trial:
    return Trial(
        number=trial["number"],
        estimates=[[*row[:2], *map(float, row[2:])] for row in trial["estimates"]],
        failures=trial["failures"],
        warnings=trial["warnings"],
        data=[*map(float, trial["data"])],
    )
