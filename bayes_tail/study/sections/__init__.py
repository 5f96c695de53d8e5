"""Parts of a study beyond its single risks. `study.parts` lists them and says what each provides."""
