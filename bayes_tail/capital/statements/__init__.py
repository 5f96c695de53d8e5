"""The capital statements A1 to A10 and R1 to R10, and the procedures behind them."""
