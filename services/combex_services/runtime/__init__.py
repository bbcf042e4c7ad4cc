"""What every service stands on: settings, logs, NATS, storage, health and the solver process."""
