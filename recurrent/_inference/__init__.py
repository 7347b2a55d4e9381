"""Layer 5: sandwich variances, tests, contrasts and resampling, written once for every estimator."""
