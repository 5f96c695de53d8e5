"""The results of a study, typed. results.json is their serial form."""
