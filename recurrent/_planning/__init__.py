"""Before a trial: what a design can be expected to give."""
