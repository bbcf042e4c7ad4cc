"""A whole exchange on this machine: the embedded NATS server and every service, each in its own process."""
