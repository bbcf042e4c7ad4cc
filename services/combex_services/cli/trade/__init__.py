"""A trader's commands."""
