"""Matching on one asset in whole lots."""
