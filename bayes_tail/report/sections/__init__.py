"""Parts of the report. `report.outline` lists them and says what each provides."""
