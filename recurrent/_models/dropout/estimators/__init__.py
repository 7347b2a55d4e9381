"""The imputations, and the search over their deltas."""
