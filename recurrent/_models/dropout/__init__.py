"""Multiple imputation of the events after drop-out, and its tipping point."""
