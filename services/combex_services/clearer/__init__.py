"""The program that both clearers run, each on its own queue."""

from combex_services.clearer.worker import serve

__all__ = ["serve"]
