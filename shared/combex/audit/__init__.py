"""A second opinion on the journal. It shares no code with the clearers, nor with the keeper's check."""
