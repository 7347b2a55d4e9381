"""The lines that open a summary."""

from collections.abc import Mapping

from ..data.events import Census
from .tables import format_count


def data_facts(census: Census) -> list[tuple[str, str]]:
    """The data used, and the rows dropped."""
    counts = [
        (census.subjects, "subject"),
        (census.rows, "row"),
        (census.events, "event"),
        (census.deaths or None, "death"),
    ]
    used = ", ".join(format_count(count, noun) for count, noun in counts if count is not None)
    dropped = "; ".join(f"{format_count(count, 'row')} ({reason})" for reason, count in census.dropped.items())
    used += ", with case weights" * census.weighted + "; status 1 is censored and 2 the event" * census.coded_one_two
    return [("Data", used), ("Dropped", dropped or "no rows")]


def brief_facts(formula: str, census: Census) -> list[tuple[str, str]]:
    """The formula, and the rows dropped if there are any."""
    return [("Formula", formula), *data_facts(census)[1 : 1 + bool(census.dropped)]]


def reference_facts(levels: Mapping[str, str]) -> list[tuple[str, str]]:
    return [("Reference", ", ".join(f"{name} = {level}" for name, level in levels.items()))] if levels else []
