"""What each person may see. Nothing reaches a browser or a spreadsheet except through here."""
