"""A study's checkpoint: JSON Lines, with a versioned header and then a line for each finished batch of trials."""

import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

from recurrent.formulas import RecurrentError

from ._trials import Trial

FORMAT, VERSION = "recurrent-study", 1


class Stored(NamedTuple):
    """`size` is the length in bytes of the whole lines. What follows them was torn off by a kill."""

    seed: int
    estimators: list[str]
    trials: dict[int, Trial]
    size: int


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise RecurrentError(f"A checkpoint is the path of a file, not a {type(path).__name__}.")
    return Path(path)


def read(path: Path) -> Stored | None:
    """What the file holds, or None if it is absent or empty."""
    try:
        content = path.read_bytes() if path.exists() else b""
    except OSError as error:
        raise RecurrentError(f"The checkpoint {path} cannot be read: {error.strerror}.") from None
    if not content:
        return None
    size = content.rfind(b"\n") + 1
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


def start(path: Path, seed: int, estimators: list[str]) -> None:
    """Write the header whole or not at all."""
    header = {"format": FORMAT, "version": VERSION, "seed": seed, "estimators": estimators}
    partial = path.with_name(path.name + ".new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_text(json.dumps(header) + "\n", "utf-8")
        partial.replace(path)
    except OSError as error:
        raise RecurrentError(f"The checkpoint {path} cannot be written: {error.strerror}.") from None


def append(path: Path, trials: list[Trial]) -> None:
    with path.open("a", encoding="utf-8", newline="\n") as file:
        file.write(json.dumps({"trials": _plain(trials)}, allow_nan=False) + "\n")
        file.flush()
        os.fsync(file.fileno())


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
