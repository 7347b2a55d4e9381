"""The objects that the family's calls return."""
