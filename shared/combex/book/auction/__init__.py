"""When auctions open, and the life of one."""
