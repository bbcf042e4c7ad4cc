"""Reports, fills and the tape, written from the journal."""
