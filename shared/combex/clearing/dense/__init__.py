"""Compiled solvers on a dense tableau, for problems too small to repay a general solver's overhead."""
