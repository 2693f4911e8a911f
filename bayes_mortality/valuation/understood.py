"""What was understood of a scheme's members, in words and totals. It holds no member's details."""

from bayes_mortality.readers.people.members import Members
from bayes_mortality.readers.people.spells import FEWEST_SHOWN, roll_forward_words


def understood(members: Members) -> str:
    lives = members.lives
    lines = [roll_forward_words(members.roll_forward, has_pensions=True)]
    for (status, sex), group in lives.groupby(["status", "sex"], sort=True):
        count = group.life.nunique()
        line = f"{str(status).capitalize()}, {sex}: {count:,}"
        if count >= FEWEST_SHOWN:
            mean_age = group.drop_duplicates("life").age.mean()
            line += f", of mean age {mean_age:.1f}, with pensions of {group.pension.sum():,.0f} a year"
        lines.append(f"{line}.")
    count = lives.life.nunique()
    if count >= FEWEST_SHOWN:
        mean_age = lives.drop_duplicates("life").age.mean()
        lines.append(
            f"In all: {count:,}, of mean age {mean_age:.1f}, with pensions of {lives.pension.sum():,.0f} a "
            "year."
        )
    left_out = [f"{count:,} {reason}" for reason, count in members.left_out.items() if count]
    lines.append(f"Left out: {', '.join(left_out) or 'nobody'}.")
    used = {
        f"{people.heading.key(index)} ({role.replace('_', ' ')})": None
        for people in members.table.sheets
        for index, role in sorted(people.used.items())
    }
    lines.append(f"Columns used: {', '.join(used)}.")
    return "\n".join([*lines, *members.assumed])
