"""Layer 3: compiled loops over plain arrays. No pandas, no messages."""
