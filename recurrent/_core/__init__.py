"""What every family of models shares. It knows none of them."""
