"""Proofs that a position is safe."""
