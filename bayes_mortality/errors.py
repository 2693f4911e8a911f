"""The package's one exception and one warning."""

import os
import warnings

CANNOT_DESCRIBE = "the model cannot describe these data: check the rates, their scale and the priors"


class InputError(ValueError):
    """A file, table, option or specification cannot be used. The message says where and why."""


class MortalityWarning(UserWarning):
    """A result needs care: the sampler had trouble, or the data could not inform part of the model."""


def warn(words: str) -> None:
    """At the user's own line, however deep in the package it arises."""
    warnings.warn(words, MortalityWarning, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))
