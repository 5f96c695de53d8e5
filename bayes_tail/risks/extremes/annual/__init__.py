"""The distributions of a year: its number of losses, its greatest loss and its total."""
