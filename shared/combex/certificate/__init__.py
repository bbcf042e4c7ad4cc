"""Certificates that a position never costs more than an offset. docs/certificates.md gives the format."""
