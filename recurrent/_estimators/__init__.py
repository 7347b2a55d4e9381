"""Layer 4: estimators, each a function of case weights that returns its estimate with influence values."""
