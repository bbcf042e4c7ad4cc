"""Results as tables or JSON."""
