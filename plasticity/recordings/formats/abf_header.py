"""The headers of Axon's binary files, with both versions under the field names of ABF2."""

import struct
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from plasticity.recordings.formats.contents import library

BLOCK = 512  # bytes
_SHORT, _LONG = 2048, 6144  # The bytes of an ABF1 header before version 1.6, and since.
_STRINGS = 9
_SECTIONS = (0, 1, 2, 3, 5, _STRINGS, 10, 11, 15)  # Those of an ABF2 file that are read.

# Where ABF1 keeps each field, and its type.
_FILE = {
    "lActualAcqLength": (10, "i"), "nNumPointsIgnored": (14, "h"), "lActualEpisodes": (16, "i"),
    "lFileStartDate": (20, "i"), "lFileStartTime": (24, "i"), "lDataSectionPtr": (40, "i"),
    "lSynchArrayPtr": (92, "i"), "lSynchArraySize": (96, "i"), "nDataFormat": (100, "h"),
    "nADCNumChannels": (120, "h"), "fADCSampleInterval": (122, "f"),
    "fADCSecondSampleInterval": (126, "f"), "nFileStartMillisecs": (366, "h"),
    "sProtocolPath": (4898, "256s"),
}  # fmt: skip
_PROTOCOL = {
    "nOperationMode": (8, "h"), "fSynchTimeUnit": (130, "f"), "lNumSamplesPerEpisode": (138, "i"),
    "fEpisodeStartToStart": (178, "f"), "fADCRange": (244, "f"), "lADCResolution": (252, "i"),
    "nDigitalEnable": (1436, "h"), "nActiveDACChannel": (1440, "h"), "nDigitalHolding": (1584, "h"),
    "nAlternateDACOutputState": (5876, "h"), "nAlternateDigitalOutputState": (5918, "h"),
}  # fmt: skip
_INPUT = {
    "ADCChNames": (442, "10s"), "ADCChUnits": (602, "8s"), "fADCProgrammableGain": (730, "f"),
    "fInstrumentScaleFactor": (922, "f"), "fInstrumentOffset": (986, "f"),
    "fSignalGain": (1050, "f"), "fSignalOffset": (1114, "f"), "nTelegraphEnable": (4512, "h"),
    "fTelegraphAdditGain": (4576, "f"),
}  # fmt: skip
_OUTPUT = {
    "DACChUnits": (1346, "8s"), "fDACHoldingLevel": (1394, "f"), "nWaveformEnable": (2296, "h"),
    "nWaveformSource": (2300, "h"), "nInterEpisodeLevel": (2304, "h"),
}  # fmt: skip
_EPOCH = {
    "lEpochPulsePeriod": (2136, "i"), "lEpochPulseWidth": (2216, "i"), "nEpochType": (2308, "h"),
    "fEpochInitLevel": (2348, "f"), "fEpochLevelInc": (2428, "f"),
    "lEpochInitDuration": (2508, "i"), "lEpochDurationInc": (2588, "i"),
}  # fmt: skip
_DIGITAL = {
    "nDigitalValue": (1588, "h"), "nDigitalTrainValue": (2668, "h"),
    "nAlternateDigitalValue": (5878, "h"), "nAlternateDigitalTrainValue": (5898, "h"),
}  # fmt: skip
_OLD_TELEGRAPH = {"enabled": (262, "h"), "channel": (264, "h"), "gain": (268, "f")}


def _started(date: int, seconds: float) -> datetime | None:
    year, month, day = date // 10000, date // 100 % 100, date % 100
    if 0 <= year < 100:  # Early versions keep two digits of the year.
        year += 1900 if year >= 80 else 2000
    try:
        return datetime(year, month, day) + timedelta(seconds=seconds)
    except ValueError:
        return None


def _version_1(raw: bytes) -> dict[str, Any]:
    if len(raw) < _SHORT:
        raise ValueError("it is cut short within its header")
    # In a file with the short header, samples lie where the long header's fields would be.
    end = struct.unpack_from("<i", raw, 40)[0] * BLOCK
    raw = raw[: _SHORT if end <= _SHORT else end].ljust(_LONG, b"\0")

    def fields(table: dict[str, tuple[int, str]], index: int = 0) -> dict[str, Any]:
        return {
            name: struct.unpack_from(f"<{kind}", raw, start + index * struct.calcsize(kind))[0]
            for name, (start, kind) in table.items()
        }

    info = fields(_FILE)
    count = info["nADCNumChannels"]
    if info["fADCSecondSampleInterval"] not in (0, info["fADCSampleInterval"]):
        raise ValueError("its sampling rate changes within a sweep")
    order = list(struct.unpack_from("<16h", raw, 410)[:count])
    if len(set(order)) < count or min(order, default=0) < 0:
        order = list(range(count))
    inputs = [fields(_INPUT, number) | {"nADCNum": number} for number in order]
    old = fields(_OLD_TELEGRAPH)
    for one in inputs:
        if end <= _SHORT and old["enabled"] == 1 and old["channel"] == one["nADCNum"]:
            one |= {"nTelegraphEnable": 1, "fTelegraphAdditGain": old["gain"]}
    seconds = info["lFileStartTime"] + info["nFileStartMillisecs"] / 1e3
    return info | {
        "protocol": fields(_PROTOCOL)
        | {"fADCSequenceInterval": info["fADCSampleInterval"] * count},
        "listADCInfo": inputs,
        "listDACInfo": [fields(_OUTPUT, number) for number in range(2)],
        "dictEpochInfoPerDAC": {
            number: {k: fields(_EPOCH, 10 * number + k) for k in range(10)} for number in range(2)
        },
        "EpochInfo": [fields(_DIGITAL, k) | {"nEpochNum": k} for k in range(10)],
        "has_user_list": any(struct.unpack_from("<4h", raw, 3360)),
        "rec_datetime": _started(info["lFileStartDate"], seconds),
    }


def read_header(path: Path) -> dict[str, Any]:
    """A file's header, as Neo gives it for ABF2, with the places of its samples and sweep times."""
    with path.open("rb") as file:
        raw = file.read(_LONG)
    if raw.startswith(b"ABF "):
        return _version_1(raw)
    if not raw.startswith(b"ABF2"):
        raise ValueError("it does not begin as an ABF file does")
    parse = library("neo.rawio.axonrawio", path).parse_axon_soup
    # Neo reads as many entries as a section claims, which in a damaged file never ends.
    for section in _SECTIONS:
        block, size, count = struct.unpack_from("<IIq", raw.ljust(BLOCK, b"\0"), 76 + 16 * section)
        strings = section == _STRINGS  # Their size is that of all of them together.
        if count and block * BLOCK + (size if strings else size * count) > path.stat().st_size:
            raise ValueError("it is cut short")
        if count and not size:
            raise ValueError("its header is damaged")
    info = parse(str(path))
    data, times = info["sections"]["DataSection"], info["sections"]["SynchArraySection"]
    return info | {
        "lDataSectionPtr": data["uBlockIndex"],
        "lActualAcqLength": data["llNumEntries"],
        "nNumPointsIgnored": 0,
        "has_user_list": info["sections"]["UserListSection"]["llNumEntries"] > 0,
        "lSynchArrayPtr": times["uBlockIndex"],
        "lSynchArraySize": times["llNumEntries"],
    }
