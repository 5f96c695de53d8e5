"""The elicitation workshop: a web app and spreadsheets, from which come a study and its record."""
