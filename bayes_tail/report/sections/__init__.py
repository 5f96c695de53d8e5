"""The sections of the report that are about the whole study. `report.outline` puts them in order."""
