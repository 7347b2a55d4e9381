"""The objects that the public calls return: an estimate, its inference and its presentation in one place."""
