"""How long quoting rests between rounds."""

MIN_REST_SECONDS = 0.1  # Lets changes gather, however cheap the quotes are.
_MAX_REST_SECONDS = 5.0  # Bounds how stale a large market's quotes get.
_REST_FACTOR = 9


def rest_seconds(cost_seconds: float) -> float:
    """Rest nine times as long as the work took, so that it has a tenth of a solver's time."""
    return min(_MAX_REST_SECONDS, max(MIN_REST_SECONDS, _REST_FACTOR * cost_seconds))
