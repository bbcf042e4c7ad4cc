"""What a market's orders imply: its frontier, and probabilities."""
