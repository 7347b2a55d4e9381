"""Compiled loops over plain arrays. No pandas, no messages."""
