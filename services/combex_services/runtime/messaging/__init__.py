"""Messages and requests between services."""
