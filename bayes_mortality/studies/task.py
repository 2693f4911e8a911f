"""One fit of a study: its identity, its work and its files."""

import hashlib
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, Limit, held_back
from bayes_mortality.evaluation.origins import forecasts, later, options_at, scorable, until
from bayes_mortality.evaluation.scores import score_projection
from bayes_mortality.fits.fitting import check_specification, fit_data
from bayes_mortality.fits.result import Fit, stored_tree
from bayes_mortality.fits.storage.attributes import spec_to_json
from bayes_mortality.fits.storage.netcdf import netcdf_bytes
from bayes_mortality.model.spec import Specification, specification
from bayes_mortality.readers.files.plain import to_plain
from bayes_mortality.support.files import FORMAT_VERSION, atomic

_HORIZON = 30
_PROB = 0.9

# A summary and the saved fit's bytes, or why the fit failed.
type Result = tuple[dict[str, Any], bytes] | str


@dataclass(frozen=True)
class Task:
    population: str
    data: xr.Dataset
    spec: Specification
    origin: float | None
    study_seed: int
    options: dict[str, Any]

    @cached_property
    def seed(self) -> int:
        return int(_digest(self.study_seed, self.population, self.spec.name, self.origin)[:7], 16)

    @cached_property
    def name(self) -> str:
        """Changed data or settings give another name, so an old result is never reused or overwritten."""
        settings = sorted((key, _identity(value)) for key, value in self.options.items() if key != "cores")
        # Stating a default keeps it from being chosen for the data.
        model = FORMAT_VERSION, spec_to_json(self.spec), sorted(self.spec.origins.stated.items())
        digest = _digest(self.seed, to_plain(self.data).to_csv(lineterminator="\n"), model, settings)
        labels = self.population, self.spec.name, "all" if self.origin is None else f"{self.origin:g}"
        return "-".join([*(re.sub(r"\W+", "_", label, flags=re.ASCII)[:40] for label in labels), digest[:10]])

    def run(self) -> Result:
        try:
            return self._fit()
        except Exception as error:  # reported in the study's table, so that the other fits go on
            return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"

    def _fit(self) -> Result:
        """Fit and score this task, and give its summary and the bytes of its stored fit."""
        options: dict[str, Any] = {"cores": 1} | self.options
        spec = specification(self.spec, priors=options.pop("priors", None) or {})
        check_specification(self.data, spec, options.get("reference"))
        method = options.pop("method", "nuts")
        past = self.data if self.origin is None else until(self.data, self.origin)
        with held_back() as of_reference:
            options = options if self.origin is None else options_at(options, past, self.origin, False)
        fit = fit_data(past, spec, self.seed, False, method, options)
        notes = [*fit.notes, *of_reference]
        checks = fit.diagnostics
        summary = {"sampling": checks.verdict, "diagnosis": str(checks), "notes": " ".join(notes)}
        summary["limits"] = " ".join(words for words in notes if isinstance(words, Limit))
        if (
            self.origin is not None
            and (future := later(scorable(self.data, [spec]), self.origin, _HORIZON)) is not None
        ):
            scores = pd.concat(
                score_projection(paths, outcome, _PROB, self.seed)
                for _, outcome, paths in forecasts(fit, future, self.seed)
            )
            means = scores.groupby("measure")[["crps", "error", "coverage"]].mean().stack()
            summary |= {"_".join(key): value for key, value in means.to_dict().items()}
        return summary, netcdf_bytes(stored_tree(fit))

    def store(self, folder: Path, summary: dict[str, Any], content: bytes) -> dict[str, Any]:
        """The summary is written last, and so marks the fit as complete."""
        record = json.dumps(
            {
                "format_version": FORMAT_VERSION,
                "summary": summary,
                "sha256": hashlib.sha256(content).hexdigest(),
            }
        ).encode()
        for suffix, payload in ((".nc", content), (".json", record)):
            with atomic(folder / f"{self.name}{suffix}") as scratch:
                scratch.write_bytes(payload)
        return self._row("done", file=f"{self.name}.nc") | summary

    def saved(self, folder: Path) -> dict[str, Any] | None:
        """The row of a fit that is already there, unless either of its files is damaged."""
        path = folder / f"{self.name}.nc"
        try:
            record = json.loads(path.with_suffix(".json").read_bytes())
            if record["sha256"] != hashlib.sha256(path.read_bytes()).hexdigest():
                return None
            return self._row("resumed", file=path.name) | record["summary"]
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def failed(self, error: str) -> dict[str, Any]:
        return self._row("failed", error=error)

    def _row(self, status: str, file: str = "", error: str = "") -> dict[str, Any]:
        """This task's row of study.csv, before any results are added."""
        identity = {
            "population": self.population,
            "model": self.spec.name,
            "origin": self.origin,
            "seed": self.seed,
        }
        return identity | {
            "status": status,
            "file": file,
            "error": error,
            "sampling": "",
            "diagnosis": "",
            "notes": "",
            "limits": "",
        }


def _identity(option: Any) -> Any:
    """What a reference prints as does not tell it from another."""
    if isinstance(option, Fit):
        state = option.idata["posterior"].dataset["state"]
        return option.idata.attrs, hashlib.sha256(state.values.tobytes()).hexdigest()
    return (
        hashlib.sha256(option.qx.values.tobytes()).hexdigest() if isinstance(option, xr.Dataset) else option
    )


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
