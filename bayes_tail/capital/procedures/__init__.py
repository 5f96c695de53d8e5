"""The method behind each statement, applied to many histories at once, and tuned and measured by simulation."""
