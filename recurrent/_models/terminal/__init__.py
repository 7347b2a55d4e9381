"""Mean counts when death can end the events: the mean function, its area, and their regressions."""
