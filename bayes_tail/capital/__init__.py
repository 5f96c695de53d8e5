"""Capital statements, robustness sets and their Monte Carlo checks."""
