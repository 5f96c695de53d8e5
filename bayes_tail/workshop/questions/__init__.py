"""What is asked: the agenda, each kind of question, and how typed answers are read."""
