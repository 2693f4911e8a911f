"""One check, before any command starts, that it will write over nothing that it reads."""

from argparse import Namespace
from pathlib import Path

from bayes_mortality.support.files import check_writable

RUN_FILES = (
    "fit.nc",
    "projection.nc",
    "expectancy.csv",
    "parameters.csv",
    "comparison_by_bands.csv",
    "comparison.csv",
    "report.html",
)
BY_POPULATION = "parameters_by_population.csv"
_IN_FOLDER = {"run": (*RUN_FILES, BY_POPULATION), "study": ("study.csv",)}
_INPUTS = ("files", "fits", "model", "models", "rivals", "reference")
_OUTPUTS = ("export", "export_scale")


def study_files(name: str) -> list[str]:
    """One population's files are joined by commas."""
    return [name] if Path(name).exists() else name.split(",")


def chart_beside(table: str) -> str:
    return str(Path(table).with_suffix(".png"))


def check_outputs(args: Namespace) -> None:
    def paths(options: tuple[str, ...]) -> list[str]:
        values = [getattr(args, name, None) or [] for name in options]
        return [path for value in values for path in ([value] if isinstance(value, str) else value)]

    outputs = paths(("out",))
    if args.command in _IN_FOLDER:
        outputs = [str(Path(args.out) / name) for name in _IN_FOLDER[args.command]]
    if args.command == "movement":
        outputs.append(chart_beside(args.out))
    inputs = [path for name in paths(_INPUTS) for path in study_files(name) if Path(path).exists()]
    check_writable([*outputs, *paths(_OUTPUTS)], inputs)
