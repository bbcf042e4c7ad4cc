"""Matching on one asset as a sparse LP."""
