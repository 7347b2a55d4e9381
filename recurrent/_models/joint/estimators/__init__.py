"""The joint likelihood, its maximum, and the mean count that it implies."""
