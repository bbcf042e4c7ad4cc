"""Messages, subjects and endpoints, each defined once."""
