"""Block maxima and losses over a threshold, with the annual maximum and the annual total."""
