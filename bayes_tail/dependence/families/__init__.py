"""The families of copulas, and their correlation matrices."""
