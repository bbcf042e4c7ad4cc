"""Looking after what is stored: backups and restores."""
