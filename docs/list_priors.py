"""Rewrite the tables at the end of priors.md from the specifications."""

from pathlib import Path

import bayes_mortality as bm

PAGE = Path(__file__).with_name("priors.md")
MARK = "<!-- list_priors.py writes all that follows. -->\n"


def settings(spec):
    groups = {name: own for name, own in spec.to_dict().items() if isinstance(own, dict) and name != "priors"}
    named = {f"{name}.{key}": value for name, own in groups.items() for key, value in own.items()}
    return {"hump_ages": spec.hump_ages, "closing": spec.closing} | named


def table(title, values_of):
    classic, annual = (values_of(bm.specification(name)) for name in ("classic", "annual"))
    rows = [
        f"| `{name}` | {value} | {annual[name] if annual[name] != value else ''} |"
        for name, value in classic.items()
    ]
    return "\n".join(
        [f"## {title}", "", "| name | value | in `annual`, if other |", "|---|---|---|", *rows, ""]
    )


def page():
    tables = [table("Every prior", lambda spec: spec.priors), table("Every setting", settings)]
    return "\n".join([PAGE.read_text().partition(MARK)[0] + MARK, *tables])


if __name__ == "__main__":
    PAGE.write_text(page())
