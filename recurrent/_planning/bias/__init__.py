"""The limiting bias from an omitted covariate."""
