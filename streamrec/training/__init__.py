"""Training: statistics are accumulated, merged and applied."""
