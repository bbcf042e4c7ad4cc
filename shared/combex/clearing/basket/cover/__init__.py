"""Many narrow baskets, each split into options on its own assets."""
