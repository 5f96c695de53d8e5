"""Further results for one risk. `study.parts` lists them and says what each provides."""
