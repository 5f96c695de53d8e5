"""Study file to run to stored results."""
