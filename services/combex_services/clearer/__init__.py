"""The program that both clearers run, each on its own queue."""
