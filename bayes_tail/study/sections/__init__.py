"""Parts of a study beyond its single risks: the record of a workshop, the total, and the register."""
