"""The family's estimators."""
