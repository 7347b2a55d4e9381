"""Negative binomial and Poisson models."""
