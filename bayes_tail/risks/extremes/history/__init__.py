"""From a raw history of losses to what is fitted: the time observed, revaluation and clusters."""
