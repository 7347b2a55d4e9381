from .errors import RecurrentError, RecurrentWarning, name_rows, warn

__all__ = ["RecurrentError", "RecurrentWarning", "name_rows", "warn"]
