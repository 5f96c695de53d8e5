"""Risk tolerance: limits on the chance of a loss, intolerable events and indicators."""
