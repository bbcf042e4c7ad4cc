"""An operator's work on a stored exchange: access, backups and audits."""
