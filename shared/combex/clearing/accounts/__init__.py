"""What an auction owes to one account: its protection, and no trade with itself."""
