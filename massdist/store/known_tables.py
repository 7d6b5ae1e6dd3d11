"""Every table that a run can have: the store's own, and those that the analyses declare."""

from collections import Counter

from massdist.errors import InputError
from massdist.store.schema import PATCHES, Column, Table
from massdist.store.sets import MOCK_SETS


def known_tables() -> dict[str, Table]:
    """By name."""
    # The one import that points up. It loads declarations alone, and no analysis or algorithm.
    from massdist.analyses import declared_tables

    return {table.name: table for table in (PATCHES, *declared_tables(), MOCK_SETS)}


def table_named(name: str) -> Table:
    """Raises `InputError`, with the choices, for a name that no table has."""
    if name not in (tables := known_tables()):
        raise InputError(f'there is no table "{name}". Choose one of {", ".join(tables)}')
    return tables[name]


def columns_named(name: str) -> dict[str, Column]:
    """Each table's column of that name, by table, with the most usual meaning first."""
    held = {t.name: t.columns[name] for t in known_tables().values() if name in t.columns}
    uses = Counter(held.values())
    return dict(sorted(held.items(), key=lambda item: -uses[item[1]]))
