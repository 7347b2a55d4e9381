"""The loops that only this family needs."""
