"""Models and families that are written outside the package."""
