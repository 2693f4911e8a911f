"""The latent Gaussian route: a Laplace approximation integrates out all but the hyperparameters.

Those are then sampled from their marginal density, and the rest are drawn given them (Rue, Martino and Chopin
2009, Approximate Bayesian inference for latent Gaussian models). `linearisation` measures the error.
"""
