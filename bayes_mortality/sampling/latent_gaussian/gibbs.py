"""Sample an integrated model that has shocks: Gibbs sweeps for their sizes, Hamiltonian moves for the rest.

A year may be a shock or not, so its size can have two modes, which NUTS crosses slowly. Given the sizes
the rest is nearly normal, and a few gradients cross it. nutpie cannot take turns with another sampler.
A move is dear and a draw of the state given it is cheap, so each move serves several draws.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import ceil
from threading import Event
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.sampling import nuts
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional
from bayes_mortality.sampling.latent_gaussian.marginal import MarginalDensity
from bayes_mortality.sampling.latent_gaussian.tails import Tail
from bayes_mortality.sampling.protocol import Draws, Settings

# A time of pi / 2 takes a standard normal to an independent draw. Going a little further over-relaxes, which
# helps the hyperparameters that mix most slowly, and adds a fifth or more to the smallest ESS.
_INTEGRATION_TIME = 0.6 * np.pi
# One step is a third quicker, but loses as much in effective draws, and leaves some R-hats above 1.01.
_FEWEST_STEPS = 2
_MOST_STEPS = 16
_DIVERGENT = 1000  # an error in the energy, as nutpie has it
# The preconditioner in use counts for this many gradients when the next is estimated.
_PRECONDITIONER_WORTH = 20
_DRAWS_OF_A_MOVE = 3
_FEWEST_MOVES = 300  # with fewer, chance alone puts one of a nation's many R-hats above 1.01
_FURTHER_SHARE = 1 / 8  # while the checks fail, a chain adds this many moves for each of its draws


@dataclass(frozen=True)
class Integrator:
    """Split Hamiltonian Monte Carlo: a preconditioner that whitens the rest, and a number of steps."""

    centre: np.ndarray
    root: np.ndarray
    steps: int

    def adapted(
        self, moves: list["Move"], target_accept: float, most_steps: int = _MOST_STEPS
    ) -> "Integrator":
        """The preconditioner of least Fisher divergence from the gradients seen, and the steps it needs."""
        traced = np.array([pair for move in moves for pair in move.traced]).reshape(-1, 2, len(self.centre))
        if len(traced) < _PRECONDITIONER_WORTH:
            return self
        points, gradients = traced.swapaxes(0, 1)
        of_points, of_gradients = (
            len(values) * np.cov(values.T) + _PRECONDITIONER_WORTH * np.eye(len(self.centre))
            for values in (points, gradients)
        )
        half = _power(of_gradients, 0.5)
        covariance = np.linalg.solve(half, np.linalg.solve(half, _power(half @ of_points @ half, 0.5)).T)
        shift = points.mean(axis=0) + covariance @ gradients.mean(axis=0)
        # The energy's error is normal, and falls with the square of the step.
        accepted = np.clip(np.mean([move.stats["acceptance_rate"] for move in moves]), 0.01, 1)
        steps = self.steps * np.sqrt(ndtri(accepted / 2) / ndtri(target_accept / 2))
        return Integrator(
            self.centre + self.root @ shift,
            self.root @ _power(covariance, 0.5),
            int(np.clip(np.ceil(steps), _FEWEST_STEPS, most_steps)),
        )


class Move(NamedTuple):
    free: np.ndarray
    state: np.ndarray  # several draws of it, and likewise of the coefficients
    coefficients: np.ndarray
    stats: dict[str, float]
    # Points on the way and their gradients, on the preconditioner's scale.
    traced: list[tuple[np.ndarray, np.ndarray]]


class GibbsHamiltonian:
    name = "Gibbs and Hamiltonian moves on the Laplace marginal"
    may_repeat = True
    tuning: ClassVar[Settings] = {"draws": 600, "tune": 45, "target_accept": 0.75}
    cautious: ClassVar[Settings] = {"tune": 90, "target_accept": 0.9}

    def __init__(self, density: MarginalDensity) -> None:
        self._density = density
        self.problem = density.problem
        self._tail = Tail(self.problem)
        self._rest = np.delete(np.arange(density.size), self._tail.place)

    def settings(self, asked: Settings, cautious: bool) -> Settings:
        return nuts.DEFAULTS | self.tuning | (self.cautious if cautious else Settings()) | asked

    def sample(self, settings: Settings, rng: np.random.Generator, progressbar: bool) -> Iterator[Draws]:
        """The chains warm up in three rounds, and after each they pool what they have learnt."""
        density = self._density
        tune, draws, chains = settings["tune"], settings["draws"], settings["chains"]
        # As in NUTS, a depth allows two to its power of steps.
        most_steps = min(_MOST_STEPS, 2 ** settings.get("max_treedepth", 10))
        precision = np.linalg.inv(density.root @ density.root.T)[np.ix_(self._rest, self._rest)]
        integrator = Integrator(
            density.centre[self._rest], np.linalg.cholesky(np.linalg.inv(precision)), _FEWEST_STEPS
        )
        points = density.centre + rng.uniform(-1.5, 1.5, (chains, density.size)) @ density.root.T
        rngs = rng.spawn(chains)
        started = time.perf_counter()

        def advance(counts: range, show: Callable[[int, int], None]) -> list[list[Move]]:
            stopped = Event()
            chain = partial(self._chain, integrator, counts, stopped)
            shows = [partial(show, index) for index in range(chains)]
            with ThreadPoolExecutor(density.threads) as pool:
                try:
                    runs = list(pool.map(chain, points, rngs, shows))
                finally:
                    stopped.set()
            points[:] = [run[-1].free for run in runs]
            return runs

        first = min(draws, max(_FEWEST_MOVES, ceil(draws / _DRAWS_OF_A_MOVE)))
        with nuts.chain_bars(chains, tune + first, progressbar) as show:
            for done, end in pairwise(tune * third // 3 for third in range(4)):
                if end > done:
                    moves = [move for run in advance(range(done, end), show) for move in run]
                    integrator = integrator.adapted(moves, settings["target_accept"], most_steps)
            runs = advance(range(tune, tune + first), show)
        while True:
            attrs = {"sampling_time": time.perf_counter() - started, "tuning_steps": tune}
            yield self._as_draws(runs, draws, attrs, rng)
            further = min(ceil(_FURTHER_SHARE * draws), draws - len(runs[0]))
            if not further:
                return
            with nuts.chain_bars(chains, further, progressbar) as show:
                runs = [run + more for run, more in zip(runs, advance(range(further), show), strict=True)]

    def _as_draws(
        self, runs: list[list[Move]], draws: int, attrs: dict[str, float], rng: np.random.Generator
    ) -> Draws:
        """The draws of one move are stored side by side, so that the ESS counts its hyperparameters once."""
        of_draw = np.arange(draws) * len(runs[0]) // draws
        repeat = np.arange(draws) - np.searchsorted(of_draw, of_draw)
        chosen = [(run[move], nth) for run in runs for move, nth in zip(of_draw, repeat, strict=True)]
        free = np.array([move.free for move, _ in chosen])
        state = np.array([move.state[nth] for move, nth in chosen])
        coefficients = np.array([move.coefficients[nth] for move, nth in chosen])
        posterior = self._density.assembled(free, state, coefficients, len(runs), rng)
        stats = xr.Dataset(
            {
                name: (SAMPLE, np.reshape([move.stats[name] for move, _ in chosen], (len(runs), -1)))
                for name in runs[0][0].stats
            },
            posterior.coords,
            attrs | {"moves": len(runs[0])},
        )
        stats["diverging"] &= repeat == 0
        return Draws(posterior, stats)

    def _chain(
        self,
        integrator: Integrator,
        counts: range,
        stopped: Event,
        start: np.ndarray,
        rng: np.random.Generator,
        show: Callable[[int], None],
    ) -> list[Move]:
        here = self._density.conditional(start)
        moves = []
        for count in counts:
            if stopped.is_set():
                break
            here, move = self._move(here, integrator, rng)
            moves.append(move)
            show(count + 1)
        return moves

    def _move(
        self, here: Conditional, integrator: Integrator, rng: np.random.Generator
    ) -> tuple[Conditional, Move]:
        """Split Hamiltonian Monte Carlo: the Gaussian part exactly, and the rest by gradient steps."""
        start, logp = self._tail.redrawn(here, rng)
        start = start[: self._density.size]
        angle = _INTEGRATION_TIME * rng.uniform(0.9, 1.1) / integrator.steps

        def at(white: np.ndarray) -> np.ndarray:
            free = start.copy()
            free[self._rest] = integrator.centre + integrator.root @ white
            return free

        # Position and momentum are one complex vector, so the Gaussian part's flow is a rotation.
        phase = np.linalg.solve(integrator.root, start[self._rest] - integrator.centre).astype(complex)
        phase.imag = rng.standard_normal(len(phase))
        energy = phase.imag @ phase.imag / 2 - logp
        half_rotation = np.exp(-0.5j * angle)
        traced = []
        try:
            with np.errstate(all="ignore"):
                for _ in range(integrator.steps):
                    phase = phase * half_rotation
                    gradient = (
                        self._density.conditional(at(phase.real)).marginal()[1][self._rest] @ integrator.root
                    )
                    traced.append((phase.real, gradient))
                    phase = (phase + 1j * angle * (gradient + phase.real)) * half_rotation
                there = self._density.conditional(at(phase.real))
                error = phase.imag @ phase.imag / 2 - there.log_density() - energy
        except np.linalg.LinAlgError:  # far out in the tails
            error = np.inf
        diverging = not abs(error) < _DIVERGENT
        chance = 0.0 if diverging else np.exp(-max(error, 0))
        is_accepted = rng.random() < chance
        here = there if is_accepted else self._density.conditional(start)
        stats: dict = {
            "diverging": diverging,
            "energy": energy + error if is_accepted else energy,
            "lp": here.log_density(),
            "acceptance_rate": chance,
            "n_steps": integrator.steps,
            "step_size": angle,
        }
        state, coefficients = here.draws(_DRAWS_OF_A_MOVE, rng)
        return here, Move(here.free[: len(start)], state, coefficients, stats, [] if diverging else traced)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T
