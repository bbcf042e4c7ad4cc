"""Streams and objects in JetStream."""
