"""Load on a whole exchange, which each run starts for itself on loopback with every write synced."""
