"""The calls that compare mean counts, or their areas, with the help of covariates."""
