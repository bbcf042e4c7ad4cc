"""The solver's child process, and its jobs."""
