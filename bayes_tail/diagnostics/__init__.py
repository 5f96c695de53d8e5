"""Tools that look at a history of losses without a model of it. Large losses are bad throughout."""
