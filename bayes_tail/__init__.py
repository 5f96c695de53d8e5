"""From scarce loss data and expert judgement to a 1-in-200 capital figure."""
