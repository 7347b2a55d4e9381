"""Tables, tests and plots that draw on the fits of any family."""
