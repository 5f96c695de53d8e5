"""What the statements achieve on histories simulated from a known model."""
