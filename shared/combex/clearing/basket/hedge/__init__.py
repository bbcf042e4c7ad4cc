"""A few baskets against their constituents' chains, by one LP whose every solution is safe."""
