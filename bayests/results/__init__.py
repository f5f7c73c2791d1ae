"""What comes after sampling, written once for every model."""
