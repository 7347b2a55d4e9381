"""Weights for an intercurrent event, such as a switch of treatment."""
