"""Survival curves and the log-rank test."""
