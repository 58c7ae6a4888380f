"""One origin of time for all the tables of a study."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from mcuq.base.messages import Notice
from mcuq.tables.digit_times import doubt_about_digits
from mcuq.tables.table import Table
from mcuq.tables.times import Epoch


def earliest(epochs: Iterable[Epoch | None]) -> Epoch | None:
    """The earliest of these midnights, in the zone of the earliest that has one."""
    known = sorted((epoch for epoch in epochs if epoch is not None), key=lambda epoch: epoch.day)
    if not known:
        return None
    return Epoch(known[0].day, next((epoch.zone for epoch in known if epoch.zone is not None), None))


def with_epoch(table: Table, used: Collection[str]) -> Table:
    """A table, before any rows are left out, with the epoch of the columns that the study reads, and a word on them."""
    understood = table.understood
    notices = list(table.notices)
    epochs = []
    for name in sorted(used):
        if not table.has_one(name):
            continue
        if (times := table.times(name)) is None:
            if doubt := doubt_about_digits(table.column(name)):
                notices.append(Notice("time_assumed", f"{table.name}: {doubt}"))
            continue
        notices += [Notice("time_assumed", f"{table.name}: {message}") for message in times.assumed]
        epochs.append(times.epoch)
        if times.understood:
            understood += f'; "{name}" is {times.understood}'
        if times.unsure_midnights:
            message = (
                f'{table.places(times.unsure_midnights)}: "{name}" falls back, and is taken to have passed midnight. '
                f'If these are durations, set units = {{ "{name}" = "s" }}.'
            )
            notices.append(Notice("midnight_assumed", message))
    return replace(table, epoch=earliest(epochs), understood=understood, notices=tuple(notices))


def on_one_clock(tables: Mapping[str, Table]) -> dict[str, Table]:
    """The tables with one epoch, so that the difference of any two of their moments is right."""
    epoch = earliest(table.epoch for table in tables.values())
    return {name: replace(table, epoch=epoch) if table.epoch else table for name, table in tables.items()}
