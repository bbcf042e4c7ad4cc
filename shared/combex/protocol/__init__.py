"""What is said on NATS: messages, subjects and endpoints, each defined once."""
