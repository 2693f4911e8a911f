"""NumPy functions as PyTensor Ops, which PyTensor's Numba backend calls back."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from bayes_mortality.support.arrays import Array


class _Call(Op):
    """`function` takes arrays and gives a list of them, with these numbers of dimensions."""

    def __init__(
        self, function: Callable[..., Sequence], ndims: Sequence[int], adjoint: Callable | None = None
    ) -> None:
        self.function = function
        self.ndims = ndims
        self.adjoint = adjoint

    def make_node(self, *inputs: Array) -> Apply:
        return Apply(
            self, [pt.as_tensor(x) for x in inputs], [pt.tensor(shape=(None,) * n) for n in self.ndims]
        )

    def perform(self, node: Apply, inputs: Sequence, outputs: list) -> None:
        # Copies, since PyTensor may write over either, and the kernels want one memory layout.
        results = self.function(*(np.array(x, dtype=float, order="C") for x in inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.array(result, dtype=float, order="C")

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        assert self.adjoint is not None
        given = [
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        results = _Call(self.adjoint, [x.ndim for x in inputs])(*inputs, *given, return_list=True)
        return [pt.specify_shape(result, x.type.shape) for result, x in zip(results, inputs, strict=True)]


@numba_funcify.register(_Call)
def _in_object_mode(op: _Call, node: Apply, **_: object) -> Callable:
    with warnings.catch_warnings(action="ignore"):  # the work is in compiled kernels all the same
        return generate_fallback_impl(op, node)


def in_numpy(function: Callable[..., np.ndarray], *inputs: Array) -> Array:
    """A result in the shape of the first input, with no gradient."""
    return pt.specify_shape(
        _Call(lambda *arrays: [function(*arrays)], [inputs[0].ndim])(*inputs), inputs[0].type.shape
    )


def differentiable(function: Callable[..., tuple[list, Callable]], ndims: Sequence[int]) -> Op:
    """An Op for a `function` that returns its results and their vector-Jacobian product."""
    recent: dict[bytes, tuple] = {}

    def remembered(*inputs: np.ndarray) -> tuple:
        """The gradient is nearly always asked for just after the value, so recent results are cached."""
        key = b"".join(x.tobytes() for x in inputs)
        if (found := recent.get(key)) is None:
            if len(recent) > 8:
                recent.clear()
            found = recent[key] = function(*inputs)
        return found

    def adjoint(*arrays: np.ndarray) -> list:
        return remembered(*arrays[: -len(ndims)])[1](*arrays[-len(ndims) :])

    return _Call(lambda *inputs: remembered(*inputs)[0], ndims, adjoint)
