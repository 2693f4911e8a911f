"""The walk, as a linear stochastic differential equation that is solved exactly over any gap.

The state holds each sex's coordinates, then any drifts, then any one-off shocks. Over a gap,

    state = transition @ earlier state + forcing @ means + noise,

and the covariance of the noise is a weighted sum of fixed matrices, one for each variance or
covariance. Only the weights and the means depend on hyperparameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import expm

from bayes_mortality.model.spec import WalkOptions

DRIFTING, LEVELS = "ADGH", "ADG"
# Sd of the log of a year's shock factor: one year in a hundred has ten times the ordinary size.
SHOCK_TAILS = 1.0

_FACTORS = ("correlation", "volatility", "drift_spread", "shock_size")
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Step:
    transition: np.ndarray
    forcing: np.ndarray
    covariances: np.ndarray


class Walk:
    def __init__(self, options: WalkOptions, letters: str, sexes: Sequence[str], shocks: bool) -> None:
        self.options, self.letters, self.sexes = options, letters, tuple(sexes)
        self.joint = options.joint_sexes and len(sexes) == 2
        self.drifting = [letter for letter in letters if letter in DRIFTING]
        self._states = [("level", sex, letter) for sex in sexes for letter in letters]
        self.levels = len(self._states)
        if options.drift == "damped":
            self._states += [("drift", sex, letter) for sex in sexes for letter in self.drifting]
        if shocks:
            self._states += [("shock", sex, letter) for sex in sexes for letter in self.drifting]
        self.labels = [f"{kind} {letter} {sex}" for kind, sex, letter in self._states]
        self.size = len(self._states)
        self.is_shock = np.array([kind == "shock" for kind, _, _ in self._states])
        self.drift_labels = [
            letter if self.joint or len(sexes) == 1 else f"{letter} {sex}"
            for letter in self.drifting
            for sex in (sexes[:1] if self.joint else sexes)
        ]
        self._steps: dict[float, Step] = {}
        self._describe_noise()
        self._describe_motion()

    @property
    def hyperparameters(self) -> dict[str, list[str]]:
        """Each group's labels. An element's prior is named by the group and its label's first word."""
        groups = {
            "volatility": list(self.letters),
            "drift_spread": self.drifting if self.options.drift == "damped" else [],
            "shock_size": self.drifting if self.is_shock.any() else [],
            "mean_drift": self.drift_labels if self.options.drift != "none" else [],
            "sex_gap": list(self.letters) if self.joint else [],
            "correlation": self._correlations[1:],
        }
        return {group: labels for group, labels in groups.items() if labels}

    @property
    def loading(self) -> np.ndarray:
        """The matrix from the state to each sex's coordinates: level plus shock."""
        return np.array(
            [
                [kind != "drift" and own == letter and who == sex for kind, who, own in self._states]
                for _, sex, letter in self._states[: self.levels]
            ],
            dtype=float,
        ).T

    def gather(self, hyper: Mapping[str, Any], one: Any, zero: Any, xp: Any = np) -> tuple[list[Any], Any]:
        """The four factors of each covariance weight, and the means, along the last axis."""
        blank = xp.zeros_like(hyper["volatility"][..., :1])
        factors = xp.concatenate([blank + one, *(hyper[name] for name in _FACTORS if name in hyper)], axis=-1)
        no_drift = (blank + zero)[..., np.zeros(len(self.drift_labels), dtype=int)]
        means = [hyper.get("mean_drift", no_drift), *([hyper["sex_gap"]] if self.joint else [])]
        return [factors[..., index] for index in self._factors.T], xp.concatenate(means, axis=-1)

    def moments(self, hyper: Mapping[str, Any], xp: Any = np) -> tuple[Any, Any]:
        """The weight of each covariance matrix, and the means that force the walk."""
        (first, second, across_letters, across_sexes), means = self.gather(hyper, 1.0, 0.0, xp)
        return first * second * across_letters * across_sexes, means

    def step(self, gap: float) -> Step:
        gap = round(float(gap), 9)
        if gap not in self._steps:
            flows = expm(self._generator * (gap * (_NODES + 1) / 2)[:, None, None])
            spans = gap * _NODE_WEIGHTS / 2
            covariances = np.tensordot(spans, flows[:, None] @ self._noise @ flows[:, None].mT, 1)
            covariances[self.of_shock] = self._noise[self.of_shock]
            transition = expm(self._generator * gap) * ~self.is_shock
            self._steps[gap] = Step(transition, np.tensordot(spans, flows, 1) @ self._forcing, covariances)
        return self._steps[gap]

    def first_step(self) -> Step:
        """Drifts and shocks start in their stationary distributions. Levels have their own priors."""
        stationary = np.where(self.of_shock, 1.0, self.options.drift_years / 2) * ~self.of_level
        forcing = self._forcing * self.options.drift_years
        forcing[: self.levels] = 0
        return Step(np.zeros((self.size, self.size)), forcing, self._noise * stationary[:, None, None])

    def _describe_noise(self) -> None:
        scales: list[tuple[str, str]] = []
        self._correlations = ["none"]
        matrices, factors, kinds = [], [], []

        def correlation(name: str, applies: bool) -> int:
            if applies and name not in self._correlations:
                self._correlations.append(name)
            return self._correlations.index(name) if applies else 0

        for kind in ("level", "drift", "shock"):
            letters = sorted({letter for own, _, letter in self._states if own == kind})
            scales += [(kind, letter) for letter in letters]
            pairs = [(letter, letter) for letter in letters]
            if self.options.correlated and kind != "shock":
                pairs += combinations([letter for letter in letters if letter in LEVELS], 2)
            for first, second in pairs:
                for crossed in (False, True) if self.joint else (False,):
                    rate = 2 / self.options.drift_years if kind == "drift" else 1
                    matrices.append(rate * self._pattern(kind, {first, second}, crossed))
                    indices = scales.index((kind, first)), scales.index((kind, second))
                    across = correlation(f"{kind}s", first != second), correlation(f"sex_{kind}s", crossed)
                    factors.append((*indices, *across))
                    kinds.append(kind)
        self._noise, self._factors = np.array(matrices), np.array(factors)
        self._factors[:, :2] += len(self._correlations)
        self.of_level, self.of_shock = np.array(kinds) == "level", np.array(kinds) == "shock"

    def _pattern(self, kind: str, letters: set[str], across_sexes: bool) -> np.ndarray:
        return np.array(
            [
                [
                    a[0] == b[0] == kind and {a[2], b[2]} == letters and (a[1] != b[1]) == across_sexes
                    for b in self._states
                ]
                for a in self._states
            ],
            dtype=float,
        )

    def _describe_motion(self) -> None:
        at, drifts = self._states.index, len(self.drift_labels)
        self._generator = np.zeros((self.size, self.size))
        self._forcing = np.zeros((self.size, drifts + self.joint * len(self.letters)))
        for level, (_, sex, letter) in enumerate(self._states[: self.levels]):
            if letter in self.drifting:
                mean = self.drift_labels.index(letter if letter in self.drift_labels else f"{letter} {sex}")
                if self.options.drift == "damped":
                    drift, decay = at(("drift", sex, letter)), 1 / self.options.drift_years
                    self._generator[[level, drift], drift] = 1, -decay
                    self._forcing[drift, mean] = decay
                else:
                    self._forcing[level, mean] = 1
            if self.joint:
                pull = (1 if sex == "male" else -1) / (2 * self.options.sex_gap_years)
                self._generator[level, at(("level", "male", letter))] -= pull
                self._generator[level, at(("level", "female", letter))] += pull
                self._forcing[level, drifts + self.letters.index(letter)] = pull
