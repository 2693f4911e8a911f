"""The random walk of a curve's coordinates. Its state is each sex's levels, then any drifts and shocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from bayes_mortality.model.dynamics.sde import LinearSDE, Piece, Ref
from bayes_mortality.model.law.bends import BENDS, followed_drifts
from bayes_mortality.model.spec import WalkOptions

DRIFTING = "ADGH"
LEVELS = "ADG"
# Sd of the log of a year's shock factor: one year in a hundred has ten times the ordinary size.
_SHOCK_TAILS = 1.0
_SCALES = {"level": "volatility", "drift": "drift_spread", "shock": "shock_size"}


class Walk:
    def __init__(self, options: WalkOptions, letters: str, sexes: Sequence[str], shocks: bool) -> None:
        self.options = options
        self.letters = letters
        self.shocks = shocks
        self.joint = options.joint_sexes and len(sexes) == 2
        self._drifting = [letter for letter in letters if letter in DRIFTING]
        self._states = [("level", sex, letter) for sex in sexes for letter in letters]
        self.levels = len(self._states)
        if options.drift == "damped":
            self._states += [("drift", sex, letter) for sex in sexes for letter in self._drifting]
        if shocks:
            self._states += [("shock", sex, letter) for sex in sexes for letter in self._drifting]
        self.drift_labels = [
            letter if self.joint or len(sexes) == 1 else f"{letter} {sex}"
            for letter in self._drifting
            for sex in (sexes[:1] if self.joint else sexes)
        ]
        self._correlations: list[str] = []
        self._pieces = [piece for kind in _SCALES for piece in self._noise(kind)]

    @property
    def hyperparameters(self) -> dict[str, list[str]]:
        """Each group's labels."""
        groups = {group: self._letters_of(kind) for kind, group in _SCALES.items()}
        groups |= {
            "mean_drift": self.drift_labels if self.options.drift != "none" else [],
            "sex_gap": list(self.letters) if self.joint else [],
            "correlation": self._correlations,
        }
        return {group: labels for group, labels in groups.items() if labels}

    @cached_property
    def loading(self) -> np.ndarray:
        """The matrix from the state to each sex's coordinates: level plus shock."""
        return np.array(
            [
                [
                    kind != "drift" and state_letter == letter and who == sex
                    for kind, who, state_letter in self._states
                ]
                for _, sex, letter in self._states[: self.levels]
            ],
            dtype=float,
        ).T

    @cached_property
    def bending(self) -> np.ndarray:
        """On (letter, letter): the share of each coordinate's drift (row) that each bend (column) takes."""
        matrix = np.zeros((len(self.letters),) * 2)
        for bend, share in zip(BENDS, self.options.bend_shares, strict=True):
            if bend in self.letters:
                for letter, weight in followed_drifts(self.options.free_bends)[bend].items():
                    matrix[self.letters.index(letter), self.letters.index(bend)] = share * weight
        return matrix

    @cached_property
    def motion(self) -> LinearSDE:
        """Drifts and shocks start in their stationary distributions. Levels have their own priors."""
        options = self.options
        at = self._states.index
        size = len(self._states)
        means: list[Ref | None] = [
            None if options.drift == "none" else ("mean_drift", place)
            for place in range(len(self.drift_labels))
        ]
        means += [("sex_gap", place) for place in range(len(self.letters) * self.joint)]
        generator = np.zeros((size, size))
        forcing = np.zeros((size, len(means)))
        for level, (_, sex, letter) in enumerate(self._states[: self.levels]):
            if letter in self._drifting:
                mean = self.drift_labels.index(letter if letter in self.drift_labels else f"{letter} {sex}")
                if options.drift == "damped":
                    drift = at(("drift", sex, letter))
                    decay = 1 / options.drift_years
                    generator[[level, drift], drift] = 1, -decay
                    forcing[drift, mean] = decay
                    if letter == "A":
                        infant = at(("level", sex, "B"))
                        generator[infant, drift] = -options.infant_lag
                        forcing[infant, mean] = options.infant_lag
                else:
                    forcing[level, mean] = 1
        # So far the levels' rows hold their drifts alone, which are what the bends follow.
        to_bends = np.kron(np.eye(self.levels // len(self.letters)), self.bending.T)
        generator[: self.levels] += to_bends @ generator[: self.levels]
        forcing[: self.levels] += to_bends @ forcing[: self.levels]
        if self.joint:
            for level, (_, sex, letter) in enumerate(self._states[: self.levels]):
                gap_years = min(options.sex_gap_years, options.child_gap_years if letter in "AB" else np.inf)
                reversion = (1 if sex == "male" else -1) / (2 * gap_years)
                generator[level, at(("level", "male", letter))] -= reversion
                generator[level, at(("level", "female", letter))] += reversion
                forcing[level, means.index(("sex_gap", self.letters.index(letter)))] = reversion
        first_forcing = forcing * options.drift_years
        first_forcing[: self.levels] = 0
        tails = {"step_factor": options.heavy_tails, "shock_factor": _SHOCK_TAILS * self.shocks}
        labels = [f"{kind} {letter} {sex}" for kind, sex, letter in self._states]
        return LinearSDE(
            labels,
            self._pieces,
            generator,
            forcing,
            means,
            first_forcing,
            {n: s for n, s in tails.items() if s},
        )

    def _letters_of(self, kind: str) -> list[str]:
        return sorted({letter for state_kind, _, letter in self._states if state_kind == kind})

    def _noise(self, kind: str) -> Iterator[Piece]:
        """A covariance component for each variance and covariance among the states of one kind."""
        letters = self._letters_of(kind)
        years = self.options.drift_years
        rate, first_years, tail = {
            "level": (1.0, 0.0, "step_factor" if self.options.heavy_tails else ""),
            "drift": (2 / years, years / 2, ""),
            "shock": (1.0, 1.0, "shock_factor"),
        }[kind]
        pairs = [(letter, letter) for letter in letters]
        if self.options.correlated and kind != "shock":
            pairs += combinations([letter for letter in letters if letter in LEVELS], 2)
        for first, second in pairs:
            for across_sexes in (False, True) if self.joint else (False,):
                factors: list[Ref] = [(_SCALES[kind], letters.index(letter)) for letter in (first, second)]
                if first != second:
                    factors.append(self._correlation(f"{kind}s"))
                if across_sexes:
                    factors.append(self._correlation(f"sex_{kind}s"))
                matrix = rate * self._pattern(kind, {first, second}, across_sexes)
                yield Piece(matrix, tuple(factors), first_years, tail, one_off=kind == "shock")

    def _correlation(self, label: str) -> Ref:
        if label not in self._correlations:
            self._correlations.append(label)
        return "correlation", self._correlations.index(label)

    def _pattern(self, kind: str, letters: set[str], across_sexes: bool) -> np.ndarray:
        """Ones where two states are of this kind and these letters, within a sex or across the sexes."""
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
