"""From a cell's text to a number, date or symbol."""
