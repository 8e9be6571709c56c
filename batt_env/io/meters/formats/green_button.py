"""Green Button XML: an Atom feed of the NAESB ESPI standard."""

import re
from array import array
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from batt_env.io.meters.formats.channels import Channel, channel_readings
from batt_env.io.meters.formats.green_button_clock import local_clock
from batt_env.io.meters.options import MeterOptions, Role
from batt_env.io.meters.readings import Readings
from batt_env.io.meters.tables.dates import from_utc
from batt_env.io.meters.units import UNITS

_WATT_HOURS = "72"
_WATTS = "38"
_ELECTRICITY = ("0", "1", "2")  # unstated, and metered at the secondary or the primary
_FLOWS: dict[str, Role] = {"0": "load", "1": "import", "4": "net", "19": "export"}
_RESOURCES = ("ReadingType", "MeterReading", "LocalTimeParameters", "UsagePoint")
_READING_FIELDS = {"start": "", "duration": "nan", "value": "nan"}  # with what stands for one that is absent


@dataclass
class _Entry:
    """`readings` holds each one's start, duration, value and line in turn."""

    resource: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    links: dict[str, list[str]] = field(default_factory=dict)
    readings: array = field(default_factory=lambda: array("d"))


class _Feed:
    """Keeps the entries' fields and numbers as the parser passes them, and builds no tree."""

    def __init__(self, text: str) -> None:
        self.entries = [_Entry()]
        self._reading: dict[str, str] | None = None
        self._text = ""
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_declarations
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._add_text
        try:
            parser.Parse(text.lstrip().encode(), True)
        except expat.ExpatError as error:
            raise ValueError(f"it is not valid XML: {error}") from None

    def _refuse_declarations(self, *_: object) -> None:
        raise ValueError("it has a DOCTYPE, which could define entities; Green Button XML has none")

    def _add_text(self, text: str) -> None:
        self._text = (self._text + text)[-200:]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self._text = ""
        if name == "IntervalReading":
            self._reading = {}
        elif name == "entry" or (name in _RESOURCES and self.entries[-1].resource):
            self.entries.append(_Entry())
        elif name == "link":
            self.entries[-1].links.setdefault(attributes.get("rel", ""), []).append(
                attributes.get("href", "").rstrip("/")
            )
        if name in _RESOURCES:
            self.entries[-1].resource = name

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        if self._reading is None:
            self.entries[-1].fields[name] = self._text.strip()
        elif name != "IntervalReading":
            self._reading[name] = self._text
        else:
            line = self._parser.CurrentLineNumber
            try:
                numbers = [float(self._reading.get(each, absent)) for each, absent in _READING_FIELDS.items()]
            except ValueError:
                raise ValueError(f"line {line}: a reading lacks a number for its start, duration or value") from None
            self.entries[-1].readings.extend([*numbers, line])
            self._reading = None


def read_green_button(text: str, options: MeterOptions) -> Readings:
    entries = _Feed(text).entries
    if not any(entry.readings for entry in entries):
        raise ValueError("it is XML, but not Green Button interval data: it has no IntervalReading")
    found: dict[tuple[str, Role], list[np.ndarray]] = {}
    blocks_and_kinds = [(block, kind) for block, kind in _with_reading_types(entries, options) if _role_of(kind)]
    has_energies = any(kind["uom"] == _WATT_HOURS for _, kind in blocks_and_kinds)
    for block, kind in blocks_and_kinds:
        # The power beside an energy is often the interval's highest, not its mean.
        if (role := _role_of(kind)) and (kind["uom"] == _WATT_HOURS or not has_energies):
            address = "".join(block.links.get("up", block.links.get("self", []))[:1])
            meter = re.search(r"UsagePoint/([^/]+)", address)
            found.setdefault((meter[1] if meter else "", role), []).append(_in_kwh(block, kind))
    channels = []
    for (meter_name, role), blocks in found.items():
        starts, lengths, energies_kwh, lines = np.concatenate(blocks).T
        if role == "import" and (meter_name, "export") not in found:
            role = options.holds
        channels.append(Channel(meter_name, role, role, starts.astype(int), lengths.astype(int), energies_kwh, lines))
    clock = next((entry.fields for entry in entries if entry.resource == "LocalTimeParameters"), {})
    if options.timezone or not int(clock.get("tzOffset") or 0):
        return channel_readings(channels, options, lambda times: from_utc(times, options), [])
    return channel_readings(
        channels, options, lambda times: local_clock(times, clock), ["times follow its own clock rules"]
    )


def _with_reading_types(entries: list[_Entry], options: MeterOptions) -> list[tuple[_Entry, dict[str, str]]]:
    """A block's links lead to its MeterReading, and that one's to a ReadingType. With no links, it follows its type."""
    kinds = [entry for entry in entries if entry.resource == "ReadingType"]
    by_address = {address: kind for kind in kinds for address in kind.links.get("self", [])}
    of_blocks: dict[str, _Entry] = {}
    for entry in entries:
        related = entry.links.get("related", [])
        if entry.resource == "MeterReading" and (kind := next(filter(None, map(by_address.get, related)), None)):
            of_blocks |= dict.fromkeys(
                [*related, *(f"{each}/IntervalBlock" for each in entry.links.get("self", []))], kind
            )
    pairs = []
    unused: list[_Entry] = []  # types that no block has followed yet
    latest = None
    for entry in entries:
        unused += [entry] * (entry.resource == "ReadingType")
        if not entry.readings:
            continue
        if unused:
            latest = unused[0] if len(unused) == 1 else None
            unused = []
        addresses = [*entry.links.get("up", []), *(each.rpartition("/")[0] for each in entry.links.get("self", []))]
        kind = kinds[0] if len(kinds) == 1 else next(filter(None, map(of_blocks.get, addresses)), latest)
        if kind is None and kinds:
            raise ValueError("it does not say which ReadingType its readings have, so their unit is unknown")
        pairs.append((entry, kind.fields if kind else _implied_type(entry, options)))
    return pairs


def _implied_type(block: _Entry, options: MeterOptions) -> dict[str, str]:
    """Duke Energy's feeds have no ReadingType. A block may name its own service and unit."""
    if not block.fields.get("serviceType", "electric").lower().startswith("electric"):
        return {}
    unit = UNITS.get((options.unit or block.fields.get("unitOfMeasure", "")).lower())
    if unit is None or unit.name == "J":
        raise ValueError("it has no ReadingType, so its readings' unit is unknown; give --unit W, kW, Wh or kWh")
    power_of_ten = round(np.log10(1000 * unit.size))
    return {"uom": _WATT_HOURS if unit.is_energy else _WATTS, "powerOfTenMultiplier": str(power_of_ten)}


def _role_of(kind: dict[str, str]) -> Role | None:
    """None for gas, water, reactive power and the like."""
    if kind.get("uom") not in (_WATT_HOURS, _WATTS) or kind.get("commodity", "0") not in _ELECTRICITY:
        return None
    return _FLOWS.get(kind.get("flowDirection", "0"))


def _in_kwh(block: _Entry, kind: dict[str, str]) -> np.ndarray:
    """Rows of start, length, energy and line. Some feeds make a length a second short."""
    starts, lengths, values, lines = np.reshape(block.readings, (-1, 4)).T
    if np.isnan(lengths).any():
        lengths = np.where(np.isnan(lengths), _usual_seconds(block, kind, starts), lengths)
    lengths = (lengths / 60).round() * 60
    power_of_ten = kind.get("powerOfTenMultiplier") or "0"
    if not (re.fullmatch(r"-?1?\d", power_of_ten) and (lengths > 0).all() and ((starts > 0) & (starts < 7e9)).all()):
        raise ValueError("a reading's start, duration or powerOfTenMultiplier is out of range")
    energies_kwh = values * 10.0 ** (int(power_of_ten) - 3) * (lengths / 3600 if kind["uom"] == _WATTS else 1)
    return np.column_stack([starts, lengths, energies_kwh, lines])


def _usual_seconds(block: _Entry, kind: dict[str, str], starts: np.ndarray) -> float:
    """The length of a reading that states none."""
    stated = block.fields.get("secondsPerInterval") or kind.get("intervalLength") or ""
    if stated.isdecimal():
        return float(stated)
    spacings, counts = np.unique(np.diff(np.unique(starts)), return_counts=True)
    if not spacings.size or counts[0] < counts.max():
        raise ValueError("its readings state no duration, and are not evenly spaced")
    return float(spacings[0])
