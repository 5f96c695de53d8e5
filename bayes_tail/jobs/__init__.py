"""The jobs of the command, from Python."""
