"""A model's terms and priors, as text and as a table for Jupyter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from bayes_mortality.model.registry import known_terms


@dataclass(frozen=True)
class Listing:
    before: Sequence[str]
    terms: Sequence[str]
    settings: Mapping[str, str]  # those that were set or chosen
    priors: Mapping[str, str]
    after: Sequence[str] = ()

    def _sections(self) -> dict[str, dict[str, str]]:
        """The rows to print under each heading, for those that have any."""
        sections = {
            f"logit qx = {' + '.join(self.terms)}": {
                name: known_terms()[name].equation for name in self.terms
            },
            "Settings": dict(self.settings),
            "Priors": dict(self.priors),
        }
        return {heading: rows for heading, rows in sections.items() if rows}

    def text(self) -> str:
        lines = [*self.before]
        for heading, rows in self._sections().items():
            width = max(map(len, rows), default=0)
            lines += ["", heading, *(f"    {name:{width}}  {words}" for name, words in rows.items())]
        return "\n".join([*lines, "", *self.after]).rstrip()

    def html(self) -> str:
        left = 'style="text-align: left"'
        rows = []
        for heading, section in self._sections().items():
            rows.append(f'<tr><th colspan="2" {left}>{escape(heading)}</th></tr>')
            rows += [
                f"<tr><td {left}>{escape(name)}</td><td {left}>{escape(words)}</td></tr>"
                for name, words in section.items()
            ]
        before, after = (
            "".join(f"<p>{escape(line)}</p>" for line in lines) for lines in (self.before, self.after)
        )
        return f"{before}<table>{''.join(rows)}</table>{after}"
