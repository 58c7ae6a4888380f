"""National Instruments' TDMS, through npTDMS, which applies the file's scales."""

import io
from typing import Any

from mcuq.base.messages import StudyError
from mcuq.tables.binary.channels import Axis, Group
from mcuq.tables.extras import library
from mcuq.tables.section import DataSection


def read_tdms(raw: bytes, name: str, section: DataSection) -> dict[str, Group]:
    """The groups of channels."""
    nptdms = library("nptdms", "tdms", f"{name} is a TDMS file")
    file = nptdms.TdmsFile.read(io.BytesIO(raw))
    if file.file_status.incomplete_final_segment and section.last_row is None:
        shortest = min((len(channel) for group in file.groups() for channel in group.channels()), default=0)
        raise StudyError(f"{name} was cut off as it was written. Set last_row = {shortest} to read what it holds.")
    groups = {}
    for stored in file.groups():
        group = groups[stored.name] = Group()
        for channel in stored.channels():
            count = len(group.channels)
            group.add(channel.name, channel[:], str(channel.properties.get("unit_string", "")) or None)
            if len(group.channels) > count:
                group.channels[-1] = group.channels[-1]._replace(axis=_axis(channel.properties))
    return groups


def _axis(properties: dict[str, Any]) -> Axis | None:
    """A program that writes one sample at a time leaves the increment at 1, and so gives no times."""
    step = properties.get("wf_increment")
    if not step or (step == 1 and properties.get("wf_samples") == 1):
        return None
    name = str(properties.get("wf_xname") or "time")
    is_time = name.casefold() == "time"
    return Axis(
        name="time" if is_time else name,
        unit=properties.get("wf_xunit_string") or ("s" if is_time else None),
        start=float(properties.get("wf_start_offset", 0.0)),
        step=float(step),
        origin=str(properties.get("wf_start_time", "")),
    )
