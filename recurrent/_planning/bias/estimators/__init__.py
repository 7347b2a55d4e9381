"""The limits of the estimators, and the settings that they are worked out for."""
