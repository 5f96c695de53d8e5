"""What is kept: the store of events, the state that they leave, and the files written at the close."""
