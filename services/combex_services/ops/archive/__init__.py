"""Looking after what is stored: backups, restores and trimming."""
