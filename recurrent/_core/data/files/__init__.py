"""Tables from files: a thin layer over the readers of each format."""

from .dispatch import read

__all__ = ["read"]
