"""Write settings.md from the declarations of the settings and priors."""

from pathlib import Path

import bayes_mortality as bm
from bayes_mortality.model.catalogue import LIKELIHOOD_PRIORS, all_priors, general_settings
from bayes_mortality.model.registry import known_terms
from bayes_mortality.model.spec import values_of

PAGE = Path(__file__).with_name("settings.md")
OPENING = """# Every setting and prior

<!-- list_settings.py writes this page. -->

[Models](model.md) shows how to change these, and [priors](priors.md) gives the reasons for their values.
A model uses only those of its own terms.
Where the model `annual` has another default, that follows the usual one.
"""


def default(usual, of_annual):
    usual, of_annual = (list(value) if isinstance(value, tuple) else value for value in (usual, of_annual))
    return f"{usual}" if usual == of_annual else f"{usual}; in `annual` {of_annual}"


def section(title, settings, priors):
    usual, annual = bm.specification(), bm.specification("annual")
    values, of_annual = values_of(usual), values_of(annual) | {"name": usual.name}
    lines = [f"## {title}", "", "| name | default | may be | unit | meaning |", "|---|---|---|---|---|"]
    for place, setting in settings.items():
        needs = f" It needs {setting.needs}." if setting.needs else ""
        shown = default(values[place], of_annual[place])
        lines.append(f"| `{place}` | {shown} | {setting.rule[1]} | {setting.unit} | {setting.about}{needs} |")
    declared = all_priors()
    for name in priors:
        prior = declared[name]
        shown = default(usual.priors[name], annual.priors[name])
        lines.append(f"| `priors.{name}` | {shown} | {prior.support} | {prior.unit} | {prior.about} |")
    return "\n".join([*lines, ""])


def page():
    sections = [section("The data and the likelihood", general_settings(), LIKELIHOOD_PRIORS)]
    for name, kind in sorted(known_terms().items(), key=lambda item: item[0] != "law"):
        if kind.__module__.startswith("bayes_mortality."):
            sections.append(section(f"The term {name}", kind.declared_settings(), kind.priors))
    return "\n".join([OPENING, *sections])


if __name__ == "__main__":
    PAGE.write_text(page())
