"""The combex library: contracts, orders, clearing, files and the trading client."""
