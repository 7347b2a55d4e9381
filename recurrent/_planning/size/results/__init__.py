"""A sample size, its words and plots, and its check by simulation."""
