"""Sandwich variances, tests, contrasts and resampling, written once for every estimator."""
