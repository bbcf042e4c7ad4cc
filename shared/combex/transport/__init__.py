"""How messages are carried: the NATS connection, replies and feeds."""
