"""Convergence diagnostics: divergences, rank-normalised split R-hat and bulk effective sample size.

They are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), Bayesian Analysis 16.
"""
