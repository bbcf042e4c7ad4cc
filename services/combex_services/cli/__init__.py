"""The `combex` command."""
