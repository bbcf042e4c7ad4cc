"""What a long life and more shards do to an exchange."""
