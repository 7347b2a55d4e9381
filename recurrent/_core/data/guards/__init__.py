"""Warnings of calls that are valid but almost surely not what was meant. Each looks for a pattern in the data."""

from .covariates import check_covariates
from .selection import check_counts, check_selection
from .status import check_status

__all__ = ["check_counts", "check_covariates", "check_selection", "check_status"]
