"""What a joint frailty fit reports."""
