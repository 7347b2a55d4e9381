"""The size and the power of a trial with two arms."""
