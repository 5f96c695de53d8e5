"""Learning from many series of one kind: a prior for one more, and how far next year moves from the past."""
