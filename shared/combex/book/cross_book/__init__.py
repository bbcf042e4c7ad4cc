"""The two-phase commit of a match that spans books."""
