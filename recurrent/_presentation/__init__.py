"""Layer 6: tables as text, HTML and LaTeX, and plots."""
