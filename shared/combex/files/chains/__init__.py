"""From a vendor's series to orders."""
