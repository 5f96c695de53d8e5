"""Reinsurance and hedges: as users describe them, what each kind pays, and how a programme of them is settled."""
