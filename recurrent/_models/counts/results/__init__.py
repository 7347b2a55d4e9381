"""The results of the count models."""
