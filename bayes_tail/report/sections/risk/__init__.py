"""The parts of the section of one risk. `report.outline` puts them in order."""
