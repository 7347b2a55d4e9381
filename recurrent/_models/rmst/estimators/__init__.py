"""Restricted mean survival by arm: the nuisance models, and the estimators built on them."""
