"""Names for the types in formulas that serve both NumPy and PyTensor."""

from types import ModuleType
from typing import Any

# An ndarray, a float or a PyTensor variable. Their operators have no common type.
type Array = Any
# `numpy` or `pytensor.tensor`, which formulas take as `xp`.
type Namespace = ModuleType
