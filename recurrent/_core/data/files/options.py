"""What the caller of `read` has said about a file."""

from dataclasses import dataclass

from recurrent.formulas import warn


@dataclass(frozen=True)
class Options:
    """The file's name for messages, and the options of `read`."""

    file: str
    sheet: str | int | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    skip: int | None
    day_first: bool | None
    missing: frozenset[str] | None
    text: frozenset[str]
    labels: bool

    def warn(self, message: str) -> None:
        warn(f"In {self.file}, {message}")


class Unreadable(Exception):
    """Why a file cannot be read. `read` adds the file's name."""
