"""What was understood of a scheme's members, in words and totals. It holds no member's details."""

import pandas as pd

from bayes_mortality.readers.people.members import Members
from bayes_mortality.readers.people.spells import FEWEST_SHOWN, roll_forward_words


def understood(members: Members) -> str:
    lives = members.lives
    lines = [roll_forward_words(members.roll_forward, has_pensions=True)]
    for (status, sex), group in lives.groupby(["status", "sex"], sort=True):
        lines.append(_totals(f"{str(status).capitalize()}, {sex}", group))
    if lives.life.nunique() >= FEWEST_SHOWN:
        lines.append(_totals("In all", lives))
    left_out = [f"{count:,} {reason}" for reason, count in members.left_out.items() if count]
    lines.append(f"Left out: {', '.join(left_out) or 'nobody'}.")
    used = {
        f"{people.heading.key(index)} ({role.replace('_', ' ')})": None
        for people in members.table.sheets
        for index, role in sorted(people.used.items())
    }
    lines.append(f"Columns used: {', '.join(used)}.")
    return "\n".join([*lines, *members.assumed])


def _totals(name: str, lives: pd.DataFrame) -> str:
    if (count := lives.life.nunique()) < FEWEST_SHOWN:
        return f"{name}: {count:,}."
    mean_age = lives.drop_duplicates("life").age.mean()
    return (
        f"{name}: {count:,}, of mean age {mean_age:.1f}, with pensions of {lives.pension.sum():,.0f} a year."
    )
