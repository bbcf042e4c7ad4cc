"""The error that the command reports without a traceback. It is apart so that catching it loads nothing."""


class ProcessFailed(RuntimeError):
    """A process of the local exchange could not do its job. The message is for the user."""
