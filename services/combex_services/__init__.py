"""The processes of the exchange, and the `combex` command that starts them."""
