"""A book's state, and the events that it is the sum of."""
