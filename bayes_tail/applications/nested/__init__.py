"""The tail of the loss on a delta-hedged guarantee, by nested simulation."""
