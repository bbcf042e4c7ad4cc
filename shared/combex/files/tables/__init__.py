"""From rows of cells to the fields of each order or series."""
