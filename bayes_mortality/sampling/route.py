"""Which route runs, and why. docs/code.md follows each.

The samplers are imported late, since each takes a while to load.
"""

from bayes_mortality.errors import InputError
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.laplace import Laplace
from bayes_mortality.sampling.nuts import Nuts, usable_cores
from bayes_mortality.sampling.options import needs_pymc
from bayes_mortality.sampling.protocol import Sampler, Settings


def choose(problem: Problem, method: str, asked: Settings) -> Sampler:
    if needs_pymc(asked):
        from bayes_mortality.sampling.exact.through_pymc import ThroughPyMC

        return ThroughPyMC(problem)
    if problem.is_integrated:  # static terms bring too many unknowns for NUTS
        return _latent_gaussian(problem, method, asked)
    return _exact(problem, method)


def _latent_gaussian(problem: Problem, method: str, asked: Settings) -> Sampler:
    from bayes_mortality.sampling.latent_gaussian.gibbs import GibbsHamiltonian
    from bayes_mortality.sampling.latent_gaussian.marginal import MarginalDensity

    density = MarginalDensity(problem, threads=usable_cores(problem, asked))
    if method == "laplace":
        return Laplace(density, density.quick_posterior, "nested Laplace approximation")
    if problem.tails and "nuts_sampler" not in asked:  # NUTS is slow between "shock" and "no shock"
        if "nuts" in asked:
            raise InputError(
                "nuts holds settings of nutpie, and a model with shocks is sampled by Gibbs and Hamiltonian "
                "moves; for NUTS, nuts_sampler='nutpie' must be given too"
            )
        return GibbsHamiltonian(density)
    return Nuts(density, "NUTS on the Laplace marginal")


def _exact(problem: Problem, method: str) -> Sampler:
    from bayes_mortality.sampling.exact.mode import whiten
    from bayes_mortality.sampling.exact.one_table import OneTable

    if method == "laplace":
        density = whiten(problem)
        return Laplace(density, density.posterior, "Laplace approximation")
    # One table's posterior lies along curved ridges, where the general route is slow and can fail.
    if problem.shape[0] == 1 and len(problem.markov_terms) == 1:
        return Nuts(OneTable(problem), "NUTS")
    return Nuts(whiten(problem), "NUTS")
