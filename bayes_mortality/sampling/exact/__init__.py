"""Exact sampling: NUTS on the whole state, in whitened coordinates with an exact Jacobian.

The whitening is a dynamic non-centred parametrisation (Kleppe 2019, Dynamically rescaled Hamiltonian Monte
Carlo for Bayesian hierarchical models). `transforms` gives PyMC the same coordinates.
"""
