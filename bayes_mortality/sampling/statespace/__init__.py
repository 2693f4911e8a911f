"""State-space algebra: Cholesky factors of block-tridiagonal and bordered precisions, solves and adjoints.

A Gaussian Markov chain has a block-tridiagonal precision, so its cost is linear in time (Rue and Held 2005,
Gaussian Markov Random Fields, chapter 2). Nothing here knows of mortality.
"""
