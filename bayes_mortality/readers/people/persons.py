"""Link rows into people, give each row its time in force, and check a person's rows against one another."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.readers.people.dates import day_numbers
from bayes_mortality.readers.people.lives import ENDINGS, MIDDAY, Lives
from bayes_mortality.readers.stated import Blank, pasteable

_LIVING = ["pensioner", "deferred", "active", "alive"]
# Rows of one person that agree in these are the same pension.
_PENSION = ["person", "tranche", "pension", "retirement_date", "retirement_age"]


def link_persons(lives: Lives) -> None:
    rows = lives.rows
    has_ended = rows.status.isin(ENDINGS) | rows.died.notna()
    rows["is_event"] |= has_ended.groupby(rows.sheet).transform("all") & (len(lives.sheets) > 1)
    _check_sheets_differ(lives)
    rows["person"] = _persons(lives)
    _refuse_strangers(lives)
    _apply_events(lives)
    _share_deaths(lives)
    _set_spells(lives)
    _check_overlaps(lives)


def _several(rows: pd.DataFrame) -> pd.DataFrame:
    """Those of people with more than one row. Most files have none."""
    return rows[rows.person.duplicated(keep=False)]


def _check_sheets_differ(lives: Lives) -> None:
    """Two years' extracts of one scheme would double it. Ages and pensions may have risen between them."""
    if len(lives.sheets) < 2:
        return
    for (first, one), (second, other) in combinations(lives.rows.groupby("sheet"), 2):
        if one.is_event.iloc[0] != other.is_event.iloc[0]:
            continue
        both = pd.concat([one, other])
        is_named = (both.identifier != "").all()
        keys = ["sex", "entry", "tranche", "born"]
        keys += ["identifier"] if is_named else ["pension"] * both.born.isna().all().item()
        ours, theirs, shifted = (
            pd.util.hash_pandas_object(part[keys], index=False)
            for part in (one, other, one.assign(born=one.born + pd.Timedelta(weeks=1)))
        )
        # In large sheets, many people share a birthday by chance.
        by_chance = shifted[one.born.notna()].isin(theirs).sum()
        is_shared = ours.isin(theirs)
        if is_named:
            is_shared &= ~((one.age - one.identifier.map(other.groupby("identifier").age.first())).abs() > 2)
        if (
            is_shared.sum() - by_chance
            > max(min(len(one), len(other)) - by_chance, 3 * np.sqrt(by_chance)) / 2
        ):
            sheets = [lives.sheets[number].sheet for number in (first, second)]
            choices = " or ".join(pasteable(sheet=sheet.name) for sheet in sheets if sheet.name)
            names = " and ".join(repr(sheet.name or sheet.source) for sheet in sheets)
            raise InputError(
                f"{sheets[1].source}: the sheets {names} hold the same people; choose "
                f"one{': ' * bool(choices)}{choices}"
            )


def _persons(lives: Lives) -> np.ndarray:
    """A number for each person."""
    rows = lives.rows
    person = np.arange(len(rows))
    is_named = rows.identifier != ""
    named = rows[is_named & rows.identifier.duplicated(keep=False)]
    facts = named[["sex", "born", "age"]].assign(age=named.age.where(~named.is_event))
    facts = facts.fillna(facts.groupby(named.identifier).transform("first"))
    rows.loc[named.index, ["sex", "born"]] = facts[["sex", "born"]]
    linked = named.index.to_series().groupby(
        [named.identifier, *map(facts.get, facts)], dropna=False, observed=True
    )
    first = linked.transform("first")
    person[named.index] = first
    is_clash = first.groupby(named.identifier).transform("nunique") > 1
    of_clash = "these share an identifier, but not a sex and birth"
    has_event = named.is_event.groupby(named.identifier).transform("any")
    lives.refuse(is_clash & has_event, f"{of_clash}, so it is unclear whose death or exit is given")
    lives.note(is_clash, Limit(f"{of_clash}, so are taken as different people"))

    # With no identifier, a row on a sheet of deaths may still restate a row on another.
    unnamed = rows[~is_named & rows.born.notna() & rows.pension.notna()]
    keys = ["sex", "born", "pension"]
    if unnamed.is_event.any():
        others = unnamed[~unnamed.is_event].drop_duplicates(keys)[keys].reset_index(names="other")
        pairs = unnamed[unnamed.is_event].drop_duplicates(keys)[keys].reset_index(names="event").merge(others)
        person[pairs.event] = pairs.other
        _refuse_near_matches(
            lives, unnamed[unnamed.is_event].drop(index=pairs.event), unnamed[~unnamed.is_event]
        )
    is_copy = unnamed.duplicated([*keys, "entry", "exit", "died", "status", "retirement_date", "tranche"])
    lives.note(
        is_copy, Limit("repeats an earlier row's sex, birth and pension, and is taken as another person")
    )
    return person


def _refuse_near_matches(lives: Lives, events: pd.DataFrame, members: pd.DataFrame) -> None:
    """The dead may still be among the members, with a pension that has changed."""

    def is_among_members(born: pd.Series) -> np.ndarray:
        return pd.MultiIndex.from_arrays([events.sex, born]).isin(members.set_index(["sex", "born"]).index)

    is_near = pd.Series(is_among_members(events.born), events.index)
    by_chance = is_among_members(events.born + pd.Timedelta(weeks=1)).sum()
    if is_near.sum() > by_chance + 3 * np.sqrt(by_chance) + len(events) / 4:
        cause = (
            "has a member's sex and birth, but not their pension; add a column of identifiers to both sheets"
        )
        lives.refuse(is_near, cause)


def _refuse_strangers(lives: Lives) -> None:
    """Either the member was taken off the sheet, and rates would be too low, or is still there as alive."""
    rows = lives.rows
    is_bare = rows.sheet.isin([number for number, people in enumerate(lives.sheets) if people.holds_events])
    lives.refuse(
        is_bare & rows.born.isna() & ~rows.person.isin(rows.person[~is_bare]),
        "no member has this identifier. Mend it, or add the member; or if they were never one, leave the "
        f"row out with {pasteable(labels={Blank('identifier'): None})}",
    )


def _apply_events(lives: Lives) -> None:
    """A row on a sheet of deaths or exits ends the same person's open rows on the other sheets."""
    several = _several(lives.rows)
    events = several[several.is_event]
    event = events.sort_values("exit").drop_duplicates("person", keep="last").set_index("person")
    event = event.reindex(several.person).set_axis(several.index)
    day = np.fmin(event.exit, event.died)
    is_ended = ~several.is_event & event.sheet.notna() & ~(several.exit < day) & ~(several.entry > day)
    for name in ("exit", "died", "status"):
        lives.rows.loc[several.index[is_ended], name] = event[name].fillna(several[name])[is_ended]
    lives.note(is_ended, "is on another sheet too, which gives the death or exit")
    begins = several.entry.fillna(-np.inf)[is_ended].groupby(several.person).min()
    restates = np.fmin(events.exit, events.died).fillna(np.inf) >= events.person.map(begins)

    # So does a second copy of a row, which differs only in having an end.
    rest = lives.rows.loc[several.index.drop(events.index[restates])]
    has_end = rest.exit.notna() | rest.died.notna() | rest.status.isin(ENDINGS)
    twins = has_end.groupby([rest[key] for key in (*_PENSION, "entry")], dropna=False)
    is_outdated = ~has_end & twins.transform("any") & rest.pension.notna()
    lives.note(is_outdated, "is given again with its death or exit, and counts once")
    lives.rows = lives.rows.drop(index=[*events.index[restates], *rest.index[is_outdated]])


def _share_deaths(lives: Lives) -> None:
    """A death is the person's, whichever row gives it. With the status dead, the exit is the death."""
    rows = lives.rows
    several = _several(rows)
    given = several.died.groupby(several.person)
    lives.refuse(given.transform("nunique") > 1, "one person has two dates of death")
    is_dead = rows.status == "dead"
    at_exit = rows.exit.where(is_dead)
    rows["died"] = rows.died.fillna(at_exit)
    at_last_exit = at_exit[several.index].groupby(several.person).transform("max")
    rows.loc[several.index, "died"] = given.transform("max").fillna(at_last_exit)
    is_dead.loc[several.index] = is_dead[several.index].groupby(several.person).transform("any")
    rows["is_dead"] = is_dead | rows.died.notna()
    lives.refuse(rows.entry > rows.died, "the dates are out of order: the spell follows a death")


def _set_spells(lives: Lives) -> None:
    rows = lives.rows
    several = _several(rows)
    last_entry = rows.entry.copy()
    last_entry.loc[several.index] = several.entry.groupby(several.person).transform("max")
    is_followed = (last_entry >= rows.exit) & ~(rows.entry >= last_entry)
    # A spell of no length may have a twin, which begins on the same day.
    empty = several[several.entry == several.exit]
    is_followed.loc[empty.index[empty.duplicated([*_PENSION, "entry"], keep="last")]] = True

    # A member who has left service is still owed a pension.
    is_owed = rows.exit.notna() & ~is_followed & ~rows.is_dead & rows.status.isin(["pensioner", "deferred"])
    is_of_service = (is_owed & rows.is_leaving_date).groupby(rows.sheet).transform("any")
    left_service = is_of_service & rows.exit.notna() & ~is_followed & ~rows.status.isin(ENDINGS[1:])
    left_service |= is_owed & (rows.status == "deferred")
    lives.note(left_service, "is still owed a pension, so the date is taken as that of leaving service")
    left = rows.exit.mask(left_service)

    lives.note((rows.died > left) & ~is_followed, "died after leaving, so the death is not counted")
    dies = rows.is_dead & ~(left < rows.died) & ~is_followed & (rows.died.notna() | left.isna())
    lives.note(
        dies & (rows.status == "alive") & rows.exit.isna(), Limit("is taken as dead, whatever its status")
    )
    fate = pd.Series(pd.Categorical.from_codes(np.where(left.notna(), 2, -1), ENDINGS), rows.index)
    for ending in ENDINGS[1:]:
        fate[rows.status == ending] = ending
    # A transfer with no date may have come before the death.
    dies &= ~(fate.notna() & left.isna())
    fate[dies] = "dead"

    is_last = (left == left.max()) & ~dies & ~rows.status.isin(ENDINGS) & ~is_followed & ~(rows.died > left)
    is_all_closed = fate.notna().all() and is_last.sum() > 1
    rows["is_censored"] = is_last & (
        rows.status.isin(_LIVING) & (is_last.sum() > 1 or fate.notna().all()) | is_all_closed
    )
    rows["fate"] = fate
    rows["begin"] = np.fmax(rows.entry, day_numbers(rows.born.to_numpy())).fillna(-np.inf)
    rows["stop"] = left.mask(dies, rows.died + MIDDAY).where(fate.notna(), np.inf)


def _check_overlaps(lives: Lives) -> None:
    """Rows that are in force together must be different tranches."""
    several = _several(lives.rows)
    several = several.assign(stop=several.stop.fillna(np.inf))
    ordered = several[several.stop > several.begin].sort_values(["begin", "stop"], kind="stable")

    def overlaps(keys: list[str]) -> pd.Series:
        groups = ordered.groupby(keys, dropna=False).ngroup()
        return ordered.stop.groupby(groups).cummax().groupby(groups).shift() > ordered.begin

    is_twice = overlaps(_PENSION)
    lives.refuse(
        is_twice & ordered.duplicated([*_PENSION, "begin"]),
        "repeats an earlier member, with the same identifier and pension. Remove the repeats; or if they are "
        "owed too, tell them apart in a column headed tranche",
    )
    lives.refuse(is_twice, "the spell overlaps another of the same person")
    is_tranche = overlaps(["person"]).groupby(ordered.person).transform("any")
    lives.note(is_tranche, "rows with one identifier are added up, as tranches of one life's pension")
