"""What the forecasts would have achieved on the real history."""
