"""Station names: composing them from codes, and recognising one station under two spellings."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple


class Codes(NamedTuple):
    """The parts of a name, in upper case; None where the name does not tell."""

    network: str | None
    station: str
    location: str | None = None
    channel: str | None = None


def station_name(network: str, station: str, location: str = "") -> str:
    """STA, NET.STA or NET.STA.LOC. A name that already holds its network stays as it is."""
    network, station, location = network.strip(), station.strip(), location.strip(" -")
    if "." in station or not station:
        return station
    if location:
        return f"{network}.{station}.{location}"
    return f"{network}.{station}" if network.strip("-") else station


def codes_of(name: str) -> Codes:
    """Split NET.STA.LOC.CHA, with dots or underscores, of which the last parts may be absent."""
    name = name.upper()
    parts = [part.strip() for part in name.split(".")]
    if len(parts) == 1 and re.match(r"[A-Z0-9]{1,2}_[A-Z0-9]{2}", name):
        parts = name.split("_")
    if not 2 <= len(parts) <= 4 or not parts[1]:
        return Codes(None, parts[0] if not any(parts[1:]) else name)
    if len(parts) == 2 and len(parts[0]) > 2 and len(parts[1]) == 2:
        parts.reverse()
    if len(parts) == 3 and len(parts[2]) == 3:
        parts.insert(2, "")  # NET.STA.CHA
    location = parts[2].strip("-") if len(parts) > 2 else None
    return Codes(parts[0] or None, parts[1], location, parts[3] if len(parts) > 3 else None)


def same_instrument(channel: str | None, other: str | None) -> bool:
    """Whether two channel codes agree but for the component."""
    return bool(channel and other and channel[:2].upper() == other[:2].upper())


class NameIndex:
    """Finds the listed names that a name may stand for."""

    def __init__(self, listed: Iterable[str], cut: Collection[str] = ()) -> None:
        self._codes = {name: codes_of(name) for name in listed}
        self._cut = {name.upper(): name for name in cut if len(name) >= 4}
        self._by_station: dict[str, list[str]] = defaultdict(list)
        self._by_glued: dict[str, list[str]] = defaultdict(list)
        for name, codes in self._codes.items():
            self._by_station[codes.station].append(name)
            self._by_glued[(codes.network or "") + codes.station].append(name)

    def candidates(self, name: str) -> list[str]:
        """The name itself if listed, else the names whose codes do not contradict it."""
        if name in self._codes:
            return [name]
        codes = codes_of(name)
        found = [
            listed
            for listed in self._by_station.get(codes.station, [])
            if codes.network is None or self._codes[listed].network in (None, codes.network)
        ]
        found = found or self._by_glued.get((codes.network or "") + codes.station, [])
        if codes.network:
            found = [n for n in found if self._codes[n].network] or found
        here = [n for n in found if (self._codes[n].location or "") == (codes.location or "")]
        if here and (
            codes.location is not None or len({self._codes[n].network for n in found}) < 2
        ):
            found = here
        elif codes.location:
            # Sensor 10 is not sensor 00, but a list without location codes covers both.
            found = [n for n in found if not self._codes[n].location]
        return [n for n in found if same_instrument(codes.channel, self._codes[n].channel)] or found

    def shortened(self, name: str, name_is_cut: bool) -> list[str]:
        """The names that equal this one if a narrow format cut off the start or end of either."""
        station = codes_of(name).station
        found = [self._cut[end] for end in {station[:4], station[-4:]} if end in self._cut]
        if name_is_cut and len(station) == 4:
            for longer, names in self._by_station.items():
                if len(longer) > 4 and station in (longer[:4], longer[-4:]):
                    found += names
        return found

    def unglued(self, name: str) -> list[str]:
        """The names that equal this one but for two network letters in front of either."""
        station = codes_of(name).station
        longer = (names for s, names in self._by_station.items() if s[2:] == station)
        return self._by_station.get(station[2:], []) + [n for names in longer for n in names]


def candidate_names(
    names: Iterable[str],
    listed: Iterable[str],
    cut_names: Collection[str] = (),
    cut_listed: Collection[str] = (),
) -> tuple[dict[str, list[str]], list[str]]:
    """For each name the listed ones that it may mean; and the names matched by a part only."""
    index = NameIndex(listed, cut_listed)
    found = {name: index.candidates(name) for name in names}
    taken = {listed_name for matches in found.values() for listed_name in matches}
    guesses = {n: index.shortened(n, n in cut_names) for n, matches in found.items() if not matches}
    if not taken and not any(guesses.values()) and len(found) <= 10_000:
        guesses = {name: index.unglued(name) for name in found}
    # ABCD1 and ABCD2 must never both become ABCD.
    claims = {(codes_of(name).station, n) for name, matches in guesses.items() for n in matches}
    claimants = Counter(listed_name for _, listed_name in claims)
    partial = []
    for name, matches in guesses.items():
        if free := [n for n in matches if n not in taken and claimants[n] == 1]:
            found[name] = free
            partial.append(name)
    return found, partial


def match_names(names: Iterable[str], listed: Iterable[str]) -> dict[str, str]:
    """Each name that stands for exactly one listed name, with that name."""
    names, listed = list(names), list(listed)
    cut = names if all(len(name) <= 4 for name in names) else []
    found, _ = candidate_names(names, listed, cut)
    return {name: matches[0] for name, matches in found.items() if len(matches) == 1}
