"""The contract of an estimator, and the likelihoods and curves that the families are built from."""
