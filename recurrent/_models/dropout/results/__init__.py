"""The pooled regression, and its tipping point."""
