"""The master LP, and the search for the scenarios that it lacks."""
