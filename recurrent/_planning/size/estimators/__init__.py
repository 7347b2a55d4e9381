"""What a design gives: by formula, from interim data, and in simulated trials."""
