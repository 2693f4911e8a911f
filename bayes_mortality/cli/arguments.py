"""The command line's grammar. It imports nothing heavy."""

import re
from argparse import (
    SUPPRESS,
    Action,
    ArgumentError,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
)
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NoReturn


def _span(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,4})[-:](\d{1,4})", text)) or int(match[1]) > int(match[2]):
        raise ArgumentTypeError(f"expected FIRST-LAST, not {text!r}")
    return int(match[1]), int(match[2])


def _years(text: str) -> list[float]:
    """The years in a text such as 1914-1918,2020."""
    years: list[float] = []
    for part in filter(None, text.split(",")):
        if re.fullmatch(r"\d+(\.\d+)?", part):
            years.append(float(part) if "." in part else int(part))
        else:
            first, last = _span(part)
            years += range(first, last + 1)
    return years


def _weights(text: str) -> list[tuple[float, float]]:
    if not (match := re.fullmatch(r"([\d,:-]+)=(-?\d*\.?\d+)", text)):
        raise ArgumentTypeError(f"expected YEARS=WEIGHT, such as 2020=0.25, not {text!r}")
    return [(year, float(match[2])) for year in _years(match[1])]


def _probability(text: str) -> float:
    if not re.fullmatch(r"0?\.\d*[1-9]\d*", text):
        raise ArgumentTypeError(f"expected a probability such as 0.9, not {text!r}")
    return float(text)


def _scale(text: str) -> float | None:
    return None if text == "None" else float(text)


def _rate(text: str) -> float | str | dict[str, float]:
    try:
        if "=" in text:
            return {sex.strip(): float(rate) for sex, rate in (part.split("=") for part in text.split(","))}
        return text if text == "learnt" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"expected 0.015, or female=0.0125,male=0.015, not {text!r}") from None


class _BySex(Action):
    """The flag may be repeated, once for each sex."""

    def __call__(self, parser: ArgumentParser, args: Namespace, value: Any, *_: Any) -> None:
        if (earlier := getattr(args, self.dest)) is not None:
            if not isinstance(earlier, dict) or not isinstance(value, dict):
                raise ArgumentError(self, "give one rate, or one for each sex")
            value = earlier | value
        setattr(args, self.dest, value)


def _no_scale_quantile(text: str) -> NoReturn:
    other_side = 1 - _probability(text)
    raise ArgumentTypeError(f"give --longevity-quantile {other_side:g} for that; a high one means long lives")


def _reading(command: ArgumentParser, files: str = "*") -> None:
    command.add_argument(
        "files",
        nargs=files,
        metavar="FILE",
        help="data files; by default the bundled tables" if files == "*" else "data files",
    )
    add = command.add_argument_group(
        "reading (repeat --sex, --year, --quantity or --scale to give one for each file, or None)"
    ).add_argument
    add(
        "--with-elt",
        action="store_true",
        help="add to the English Life Tables; a fit takes the latest table, and others ten years apart",
    )
    add("--sex", action="append", help="the sex, if a file does not say; otherwise the one to keep")
    add("--year", action="append", help="the year or period, if a file does not say")
    add(
        "--quantity",
        action="append",
        help="qx, mx, lx, deaths, exposure, population_january or population_december, where unsaid",
    )
    add("--scale", action="append", type=_scale, help="divide rates by this, such as 1000")
    _meanings(add)
    add("--exposure", choices=["central", "initial"], help="the kind of exposure (default: central)")
    add("--grouped", action=BooleanOptionalAction, help="whether ages such as 50, 55, 60 start groups")
    add("--open-last", action=BooleanOptionalAction, help="whether an unlabelled last age means 'and over'")
    add(
        "--open-group",
        choices=["stationary"],
        help="says that an open group's rate is a life table's, 1 / ex",
    )
    add(
        "--typical-pension",
        type=float,
        metavar="AMOUNT",
        help="if deaths and exposures are weighted by amounts",
    )
    add("--weighted-by", choices=["lives", "amounts"], help="what deaths and exposures count, if in doubt")
    add("--populations", action="append", metavar="NAME", help="keep this region or country; may be repeated")
    add("--sexes", type=lambda text: text.split(","), help="keep these sexes, such as female,male")
    add("--from-year", type=int, metavar="YEAR", help="keep periods that start in or after this year")
    add("--to-year", type=int, metavar="YEAR", help="keep periods that end in or before this year")
    add("--ages", type=_span, metavar="FIRST-LAST", help="keep these ages")


def _meanings(add: Callable[..., object]) -> None:
    add(
        "--column",
        action="append",
        metavar="KEY=MEANING",
        help="what a heading or letter means; KEY=None leaves it out",
    )
    add(
        "--column-in",
        action="append",
        nargs=2,
        metavar=("FILE", "KEY=MEANING"),
        help="the same, in one of several files alone",
    )
    add("--label", action="append", metavar="KEY=MEANING", help="what a label means; KEY=None drops its rows")
    add(
        "--label-in",
        action="append",
        nargs=2,
        metavar=("COLUMN", "KEY=MEANING"),
        help="the same, in one column alone",
    )
    add("--sheet", action="append", help="a sheet's name or the start of it; may be repeated")
    add("--encoding", help="of text files, such as cp1251, if it is not recognised")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if in doubt")


def _of_people(command: ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add("--date-order", choices=["dmy", "mdy"], help="of day and month, if in doubt")
    add("--born-by", type=int, metavar="YEAR", help="the latest year of birth, for dates with no century")
    _meanings(add)


def _fitting(command: ArgumentParser, many: bool = False) -> None:
    add = command.add_argument_group("fitting").add_argument
    if many:
        add("--models", nargs="+", default=["default"], metavar="MODEL", help="bundled names or TOML files")
    else:
        add("--model", default="default", help="a bundled name or a TOML file (default: default)")
    add(
        "--leave-out",
        type=_years,
        action="extend",
        metavar="YEARS",
        help="years not to fit, such as 1914-1918,2020",
    )
    add(
        "--weight",
        type=_weights,
        action="extend",
        metavar="YEARS=WEIGHT",
        help="the share of their likelihood that some years get, such as 2020-2021=0.25; may be repeated",
    )
    add("--half-life", type=float, metavar="YEARS", help="of a shock such as a pandemic (default: 1)")
    add("--reference", metavar="FILE", help="fit the data as a ratio to this saved fit or standard table")
    add("--quick", action="store_true", help="an approximate fit, in seconds")
    add("--draws", type=int, help="for each chain (default: 1000, or 600 for annual counts)")
    add("--tune", type=int, help="warm-up draws for each chain")
    add("--chains", type=int, help="independent runs of the sampler (default: 4)")
    add("--cores", type=int, help="chains to run at once")
    add("--target-accept", type=float, help="raise towards 1 to remove divergences")


def _summarising(add: Callable[..., object], has_paths: bool = True) -> None:
    if has_paths:
        add("--paths", type=int, default=2000, help="the most draws to project (default: 2000)")
    add("--prob", type=_probability, default=0.9, help="the probability of intervals (default: 0.9)")


def _improving(add: Callable[..., object], prefix: str = "--") -> None:
    add(
        f"{prefix}improvement",
        type=_rate,
        action=_BySex,
        metavar="RATE",
        help="a long-term yearly fall in the odds of death: 0.015, female=0.0125,male=0.015 or learnt",
    )
    add(f"{prefix}improvement-sd", type=float, metavar="SD", help="its uncertainty (default: 0.005)")
    add(
        f"{prefix}taper", type=_span, metavar="FIRST-LAST", help="the ages between which that rate falls to 0"
    )
    add(
        f"{prefix}convergence",
        type=float,
        metavar="YEARS",
        help="the time in which the median path reaches it",
    )


def _stressing(add: Callable[..., object], prefix: str = "--") -> None:
    add(
        f"{prefix}longevity-quantile",
        type=_probability,
        default=0.5,
        metavar="Q",
        help="of the scale: a high one gives fast improvement, and long lives (default: 0.5)",
    )


def _interest(command: ArgumentParser, default: list[float] | None, meaning: str) -> None:
    words = f"one rate, or spot rates for 1, 2, ... years {meaning}"
    command.add_argument("--interest", type=float, nargs="+", default=default, metavar="RATE", help=words)


def _projecting(command: ArgumentParser) -> None:
    add = command.add_argument_group("projecting").add_argument
    add(
        "--years",
        type=_years,
        nargs="+",
        metavar="YEARS",
        help="such as 2030 2040-2050 (default: the next 50)",
    )
    _summarising(add)
    _improving(add)
    add(
        "--no-shocks",
        dest="shocks",
        action="store_false",
        help="give the rates that would hold with no shock",
    )
    add(
        "--closure", choices=["law", "logistic", "report"], default="law", help="the rule for the oldest ages"
    )
    add(
        "--export",
        action="append",
        default=[],
        metavar="FILE",
        help="also write tables of quantiles, as .csv or .xlsx",
    )
    add("--export-scale", metavar="FILE", help="also write a smooth improvement scale, as .csv or .xlsx")
    _stressing(add)
    add("--scale-quantile", type=_no_scale_quantile, help=SUPPRESS)
    add(
        "--quantiles",
        type=_probability,
        nargs="+",
        default=[0.05, 0.5, 0.95],
        metavar="Q",
        help="the probabilities whose quantiles --export writes (default: 0.05 0.5 0.95)",
    )


def _spreading(command: ArgumentParser) -> None:
    command.add_argument(
        "--workers", type=int, help="local processes, for a study's fits or for several populations"
    )
    command.add_argument("--scheduler", metavar="ADDRESS", help="run those on this Dask scheduler")


def _origins(command: ArgumentParser, default: str, horizon: int | None = None) -> None:
    command.add_argument(
        "--origins",
        type=_years,
        nargs="+",
        metavar="YEARS",
        help=f"where to cut the data (default: {default})",
    )
    if horizon:
        command.add_argument(
            "--horizon", type=float, default=horizon, help=f"years ahead to score (default: {horizon})"
        )


def _valuing(command: ArgumentParser) -> None:
    command.add_argument("fits", nargs=1, metavar="FIT.nc", help="a saved fit, which gives the rates")
    command.add_argument(
        "files", nargs=1, metavar="MEMBERS", help="with sex, pension, and age or date of birth"
    )
    command.add_argument(
        "--year", type=int, help="value on 1 January of this year (default: the first after the data)"
    )
    _interest(command, [0.03], "(default: 0.03)")
    command.add_argument(
        "--escalation", type=float, default=0.0, metavar="RATE", help="the yearly rise of pensions in payment"
    )
    command.add_argument("--frequency", type=int, default=1, help="payments a year, such as 12 (default: 1)")
    command.add_argument(
        "--population", metavar="NAME", help="whose rates to use, or the column that names each member's"
    )
    _improving(command.add_argument)
    _of_people(command)


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="bayes-mortality", description="Bayesian Heligman-Pollard mortality projections."
    )
    root.add_argument("--version", action="version", version=version("bayes-mortality"))
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, out: str | None, required: bool = True, random: bool = True
    ) -> ArgumentParser:
        subparser = commands.add_parser(
            name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False
        )
        if out:
            subparser.add_argument("--out", required=required, metavar=out, help="where to write")
        if random:
            subparser.add_argument("--seed", type=int, default=1, help="of the random numbers (default: 1)")
            subparser.add_argument(
                "--no-progress", dest="progressbar", action="store_false", help="hide progress bars"
            )
        return subparser

    run = command("run", "fit, project, compare and report", "DIR")
    run.add_argument(
        "--rivals",
        nargs="*",
        default=["adjusted", "kostaki", "lee_carter"],
        metavar="MODEL",
        help="models to compare with (default: adjusted kostaki lee_carter); give none to save time",
    )
    run.add_argument(
        "--full-rivals", action="store_true", help="compare full fits, in place of Laplace approximations"
    )
    _reading(run)
    _spreading(run)
    _fitting(run)
    _projecting(run)

    fit = command("fit", "fit a model and save it", "FIT.nc")
    _reading(fit)
    _spreading(fit)
    _fitting(fit)

    project = command(
        "project", "project a saved fit, or a stack of several", "PROJECTION.nc", required=False
    )
    project.add_argument("fits", nargs="+", metavar="FIT.nc", help="a saved fit, or several to be stacked")
    project.add_argument(
        "--stack",
        choices=["bands", "loo", "tables", "lfo"],
        default="lfo",
        help="how several fits are weighted (default: lfo)",
    )
    _projecting(project)

    compare = command("compare", "rank saved fits of the same data", "FILE.csv", required=False)
    compare.add_argument("fits", nargs="+", metavar="FIT.nc", help="saved fits of the same data")
    compare.add_argument(
        "--method",
        choices=["bands", "loo", "tables", "lfo"],
        default="loo",
        help="what is left out: bands of age, which judges a law; loo, one cell; tables; or lfo, the future",
    )
    compare.add_argument(
        "--repair", action="store_true", help="refit for each cell or band with a high Pareto k"
    )
    _origins(compare, "the latest five", 20)

    report = command("report", "write the report of a saved fit", "REPORT.html")
    report.add_argument(
        "fits", nargs="+", metavar="FIT.nc", help="the first is reported, and compared with any others"
    )
    _projecting(report)

    value = command(
        "value", "value a scheme's pensions on a saved fit", "FILE.html|.nc|.csv|.xlsx", required=False
    )
    _valuing(value)
    value.add_argument("--by", metavar="COLUMN", help="split the liability by its values")

    capital = command(
        "capital", "measure a scheme's risk over one year", "FILE.html|.nc|.csv|.xlsx", required=False
    )
    _valuing(capital)

    movement = command("movement", "say why a life expectancy or an annuity has moved", None, random=False)
    add = movement.add_argument
    add("fits", nargs=2, metavar="FIT.nc", help="the old fit and the new, or one fit twice")
    add(
        "--out",
        default="movement.csv",
        help="a .csv or .xlsx; the chart goes beside it (default: movement.csv)",
    )
    add(
        "--age",
        type=int,
        nargs="+",
        default=[65],
        help="of the cohort; the chart has the first (default: 65)",
    )
    add("--year", type=int, default=2025, help="in which it has that age (default: 2025)")
    _interest(movement, None, "to value an annuity")
    for which in ("old", "new"):
        add = movement.add_argument_group(f"the {which} basis (default: the fit's own)").add_argument
        _improving(add, f"--{which}-")
        _stressing(add, f"--{which}-")

    exposures = command(
        "exposures", "count deaths and exposure from records", "FILE.csv", required=False, random=False
    )
    exposures.add_argument(
        "files", nargs=1, metavar="RECORDS", help="with sex, date of birth, and other dates"
    )
    exposures.add_argument("--start", metavar="DAY", help="the first day observed, such as 2015-01-01")
    exposures.add_argument("--end", metavar="DAY", help="the last day observed")
    exposures.add_argument("--by", metavar="COLUMN", help="whose values name populations")
    exposures.add_argument(
        "--revalue",
        type=float,
        metavar="RATE",
        help="the yearly rise that pensions have had, to give those that ended",
    )
    _of_people(exposures)

    decompose = command("decompose", "split a difference in life expectancy", "FILE.csv", required=False)
    decompose.add_argument("fits", nargs=1, metavar="FIT.nc", help="a saved fit")
    decompose.add_argument(
        "--between",
        nargs=2,
        required=True,
        metavar=("FIRST", "SECOND"),
        help="two years, sexes or populations",
    )
    decompose.add_argument(
        "--by",
        choices=["age", "component"],
        default="age",
        help="split by age, or by the terms of the law (default: age)",
    )
    decompose.add_argument("--age", type=int, help="of the expectancy (default: the first)")
    decompose.add_argument("--year", type=float, help="for sexes or populations (default: the last fitted)")
    _summarising(decompose.add_argument)

    excess = command("excess", "count the deaths above those that a fit expects", "FILE.csv", required=False)
    excess.add_argument("fits", nargs=1, metavar="FIT.nc", help="of the years before")
    _summarising(excess.add_argument, has_paths=False)
    _reading(excess, "+")

    backtest = command(
        "backtest", "score past projections against what happened", "FILE.nc|FILE.csv", required=False
    )
    _summarising(backtest.add_argument, has_paths=False)
    _origins(backtest, "the latest five", 30)
    _reading(backtest)
    _fitting(backtest)

    study = command("study", "fit many populations, models and origins", "DIR")
    study.epilog = "Each FILE is one population. Join the files of one population with a comma."
    _spreading(study)
    _origins(study, "no cut")
    _reading(study)
    _fitting(study, many=True)

    graduate = command(
        "graduate",
        "make smooth, complete life tables by a classical method",
        "FILE.csv",
        required=False,
        random=False,
    )
    graduate.add_argument(
        "--method",
        choices=["auto", "likelihood", "least_squares", "spline", "hayward"],
        default="auto",
        help="auto is the likelihood for counts, and least squares for rates",
        type=lambda text: text.replace("-", "_"),
    )
    graduate.add_argument("--law", default="hp", help="for the likelihood and least squares (default: hp)")
    graduate.add_argument("--pool", action="store_true", help="add up the counts of all years first")
    _reading(graduate)

    inspect = command("inspect", "say how files were understood", None, random=False)
    inspect.add_argument("--csv", action="store_true", help="print them as the plain CSV")
    _reading(inspect, "+")
    return root
