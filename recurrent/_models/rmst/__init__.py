"""Restricted mean survival, in trials and observational studies."""
