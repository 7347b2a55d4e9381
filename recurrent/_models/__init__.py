"""A folder for each family of models, each with its data, kernels, estimators, results and calls."""
