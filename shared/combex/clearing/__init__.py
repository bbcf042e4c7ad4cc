"""Orders in, match or quote out."""
