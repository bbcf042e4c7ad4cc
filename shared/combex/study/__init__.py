"""The paper's experiments, on any chains."""
