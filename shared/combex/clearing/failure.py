"""What a clearer raises when its solver gives no answer."""


class SolverFailed(RuntimeError):
    """The solver failed, even from a cold start. Nothing traded, and the book is as it was."""
