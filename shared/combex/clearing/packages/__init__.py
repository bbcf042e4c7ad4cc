"""Markets with packages: choose their quantities, let the usual solvers cover the legs, then price them."""
