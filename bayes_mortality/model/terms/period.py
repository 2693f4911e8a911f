"""The period indices of the actuarial models: fixed shapes over age, each walking with a constant drift."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_mortality.model.declared import Setting, correlation, log_normal, normal
from bayes_mortality.model.dynamics.sde import LinearSDE, Piece, Ref
from bayes_mortality.model.priors import Group
from bayes_mortality.model.term import MarkovTerm
from bayes_mortality.model.values import Values
from bayes_mortality.support.arrays import Array, Namespace

# Of age less the mean age, in units of its standard deviation.
_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "level": np.ones_like,
    "slope": lambda age: age,
    "curvature": lambda age: age**2 - 1,
    "youth": lambda age: np.maximum(-age, 0),
}
_FIRST_LEVEL = -4.0
_FIRST_SD = 3.0


def _are_shapes(value: object) -> bool:
    return isinstance(value, list | tuple) and 0 < len(value) == len(set(map(str, value)) & set(_SHAPES))


class Period(MarkovTerm):
    """The sum over j of shape_j(x) k_j(t), with dk_j = mean_period_j dt + period_step_j dW_j.

    Each sex has its own indices k, whose steps are correlated.
    """

    name = "period"
    equation = "sum of shape_j(x) k_j(t), where each index k walks with a constant drift"
    settings: ClassVar = {
        "shapes": Setting(
            ("level",),
            (_are_shapes, f"a list from {', '.join(_SHAPES)}"),
            "",
            "The shapes over age that have an index.",
        )
    }
    priors: ClassVar = {
        "correlation_period": correlation(6, 2, "The correlation of the sexes' steps."),
        **{
            f"period_step_{shape}": log_normal(
                0.012, 0.8, "a year", f"The sd of one year's step in the {shape}."
            )
            for shape in _SHAPES
        },
        **{
            f"mean_period_{shape}": normal(0.0, 0.03, "a year", f"The drift of the {shape}.")
            for shape in _SHAPES
        },
    }

    @cached_property
    def _indices(self) -> list[str]:
        return [f"{shape} {sex}" for sex in self.sexes for shape in self.options["shapes"]]

    @cached_property
    def groups(self) -> dict[str, Group]:
        priors = self.spec.priors
        steps = Group.labelled("period_step", self.options["shapes"], priors)
        return super().groups | {
            "period_step": steps,
            "mean_period": Group.labelled("mean_period", self._indices, priors),
        }

    @cached_property
    def motion(self) -> LinearSDE:
        same_sex = np.eye(len(self.sexes))
        size = len(self._indices)
        pieces = []
        for place, indicator in enumerate(np.eye(len(self.options["shapes"]))):
            scale: Ref = "period_step", place
            pieces.append(Piece(np.kron(same_sex, np.diag(indicator)), (scale, scale)))
            if len(self.sexes) > 1:
                pieces.append(
                    Piece(
                        np.kron(1 - same_sex, np.diag(indicator)),
                        (scale, scale, ("correlation_period", None)),
                    )
                )
        means = [("mean_period", place) for place in range(size)]
        return LinearSDE(
            [f"period {index}" for index in self._indices],
            pieces,
            np.zeros((size, size)),
            np.eye(size),
            means,
        )

    @cached_property
    def _is_level(self) -> np.ndarray:
        return np.array([index.startswith("level") for index in self._indices])

    @cached_property
    def first(self) -> tuple[np.ndarray, np.ndarray]:
        return _FIRST_LEVEL * self._is_level, _FIRST_SD**2 * np.eye(len(self._indices))

    @cached_property
    def loading(self) -> np.ndarray:
        standard = (self.ages - self.ages.mean()) / self.ages.std()
        shapes = np.stack([_SHAPES[shape](standard) for shape in self.options["shapes"]], axis=1)
        return np.kron(np.eye(len(self.sexes)), shapes).reshape(len(self.sexes), len(self.ages), -1)

    def parameters(self, state: Array, xp: Namespace = np) -> dict[str, Array]:
        shapes = self.options["shapes"]
        return {shape: state[..., place :: len(shapes)] for place, shape in enumerate(shapes)}

    def improved(self, means: np.ndarray, drift: np.ndarray) -> None:
        means[:] = drift * self._is_level

    def describe(self, draws: Values) -> Iterator[str]:
        yield f"The logit's {', '.join(self.options['shapes'])} over age each walk with a constant drift."
