"""Rank models by importance sampling, and refit the folds whose high Pareto k could change the winner."""

from collections.abc import Callable, Mapping, Set
from copy import deepcopy
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayes_mortality.errors import note, warn
from bayes_mortality.evaluation.psis import Bridged, Scores
from bayes_mortality.evaluation.stacking import StandardError, ranked
from bayes_mortality.fits.result import Fit, has_law
from bayes_mortality.support.progress import step

_PRECISE = 1.0  # the Monte Carlo error of a refit's log density, above which its warning stays
_MOST_IF_CLOSE = 12

type Repair = bool | Literal["if close"]


class Folds(NamedTuple):
    """What is left out, and how it is scored by a real refit."""

    name: str
    by_refit: Callable[[Fit, int], Bridged]
    standard_error: StandardError
    # The usual error of a fold with a high k is a floor, and a factor times the root of what leaving it out
    # cost. Two forms of the law may share it. All three were measured against refits of the bundled tables.
    floor: float = 0.2
    factor: float = 1.6
    shared: float = 0.9


@dataclass(frozen=True)
class _Errors:
    """Of each model's folds, which are 0 where a score is sound."""

    of_folds: Mapping[str, np.ndarray]
    with_law: Set[str]
    shared: float

    def reach(self, first: str, second: str | None = None) -> float:
        """How far refits could move a score, or the gap between two: twice its standard deviation."""
        one = self.of_folds[first]
        other = 0 * one if second is None else self.of_folds[second]
        shared = self.shared * ({first, second} <= self.with_law)
        return 2 * float(np.sqrt(one @ one + other @ other - 2 * shared * one @ other))


def ranked_with_repairs(
    fits: Mapping[str, Fit], results: Mapping[str, Scores], folds: Folds, repair: Repair
) -> pd.DataFrame:
    """With "if close", a few are refitted where they could change the winner, so long as refits are quick."""
    untried = {
        name: (folds.floor + folds.factor * np.sqrt(abs(scores.within - scores.elpd))) * scores.is_unreliable
        for name, scores in results.items()
    }
    errors = _Errors(deepcopy(untried), {name for name, fit in fits.items() if has_law(fit)}, folds.shared)
    refitted = dict.fromkeys(fits, 0)
    is_quick = all(fit.diagnostics.approximate and fit.reference is None for fit in fits.values())
    high = sum(map(np.count_nonzero, untried.values()))
    most = {True: high, False: 0, "if close": _MOST_IF_CLOSE if is_quick else 0}[repair]
    for _ in range(most):
        names = _could_be_first(results, errors) if repair == "if close" else list(fits)
        name = max(names, key=lambda name: untried[name].max(), default="")
        if not names or not untried[name].any():
            break
        fold = int(untried[name].argmax())
        untried[name][fold] = 0
        with step(f"Refitting without influential {folds.name}"):
            results[name].elpd[fold], error = folds.by_refit(fits[name], fold)
        errors.of_folds[name][fold] = error * (error > _PRECISE)
        refitted[name] += error <= _PRECISE

    table = ranked(
        pd.DataFrame({name: scores.elpd for name, scores in results.items()}), folds.standard_error
    )
    table.insert(5, "p", [(results[name].within - results[name].elpd).sum() for name in table.index])
    table["pareto_k_max"] = [pd.Series(results[name].pareto_k).max() for name in table.index]
    table["pareto_k_high"] = [results[name].is_unreliable.sum() for name in table.index]
    table["refitted"] = pd.Series(refitted)
    could_win = _could_be_first(results, errors)
    if words := _in_words(table, folds.name, errors, could_win):
        if could_win or len(fits) == 1:
            words += _remedy(fits, is_all_tried=not any(map(np.any, untried.values())))
            warn(words)
        else:
            note(words)
    table.attrs["pareto"] = words
    return table


def _could_be_first(results: Mapping[str, Scores], errors: _Errors) -> list[str]:
    """The best model and those that refits could put before it. It is empty if there are none."""
    elpd = {name: scores.elpd.sum() for name, scores in results.items()}
    best = max(elpd, key=elpd.__getitem__)
    close = [name for name in elpd if name != best and elpd[best] - elpd[name] < errors.reach(best, name)]
    return [best, *close] if close else []


def _in_words(table: pd.DataFrame, units: str, errors: _Errors, could_win: list[str]) -> str:
    left = table.pareto_k_high - table.refitted
    if not left.any():
        return ""
    counts = ", ".join(f"{count} for {name}" for name, count in left.items() if count)
    opening = f"Some of the {len(errors.of_folds[table.index[0]])} {units} have a high Pareto k: {counts}."
    if len(table) == 1:
        return f"{opening} The score may be out by {errors.reach(*table.index):.0f}."
    if could_win:
        return f"{opening} Their error could decide which of {', '.join(could_win)} is first."
    pairs = pairwise(table.index)
    close = [pair for pair in pairs if table.elpd[pair[0]] - table.elpd[pair[1]] < errors.reach(*pair)]
    if close:
        tied = ", ".join(dict.fromkeys(chain(*close)))
        return f"{opening} They cannot change which model is first, but leave {tied} too close to order."
    return f"{opening} They cannot change the ranking."


def _remedy(fits: Mapping[str, Fit], is_all_tried: bool) -> str:
    if is_all_tried:
        return " A refit without each was tried, and gave no precise score either."
    if any(fit.reference is not None for fit in fits.values()):
        return " Comparing by lfo needs no importance sampling."
    return " The repair option of compare refits without each of them."
