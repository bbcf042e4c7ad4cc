"""Who may connect to NATS, and what each may do there."""
