from .formulas import RecurrentError, RecurrentWarning

__all__ = ["RecurrentError", "RecurrentWarning"]
