"""Commands that run an exchange or a service."""
