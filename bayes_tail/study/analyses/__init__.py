"""What a study works out for each fitted risk."""
