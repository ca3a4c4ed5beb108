"""Writers of the formats for which no library has one."""

import struct

import h5py
import numpy as np


def igor_wave(values, name="sweep", step=1e-4, x_unit="s", unit="V"):
    """Version 5 of WaveMetrics' binary wave: 64 and 320 bytes of headers, then columns."""
    values = np.asarray(values, float)
    wave = bytearray(320)
    struct.pack_into("<ih", wave, 12, values.size, 4)
    struct.pack_into("32s", wave, 28, name.encode())
    struct.pack_into("<4i4d", wave, 68, *(*values.shape[::-1], 0, 0, 0)[:4], step, 1, 1, 1)
    long = x_unit.encode() if len(x_unit) > 3 else b""
    struct.pack_into("4s4s", wave, 148, unit.encode(), b"" if long else x_unit.encode())
    header = struct.pack("<hhi12xi40x", 5, 0, 320 + values.nbytes, len(long))
    return header + wave + values.tobytes() + long


def write_abf2(
    path, counts, channels=(("IN 0", "pA"),), seconds=0, epochs=(), digital=(), **protocol
):
    """Sweeps × samples × channels of 0.1 units at 10 kHz, 5 s apart, by Neo's tables of fields."""
    from neo.rawio import axonrawio as axon

    def packed(description, values):
        blank = {"s": [b""], "c": [b"\0"]}
        return b"".join(
            struct.pack(kind, *[0] * 3)
            if kind == "3f"
            else struct.pack(
                kind, *([values[name]] if name in values else blank.get(kind[-1], [0]))
            )
            for name, kind in description
        )

    counts = np.atleast_3d(counts).astype("<i2")
    strings = ["Clampex", r"C:\protocols\test.pro", "Cmd 0", "mV", *np.ravel(channels)]
    protocol = {
        "nOperationMode": 5, "fADCSequenceInterval": 100, "fSynchTimeUnit": 20, "fADCRange": 10,
        "lADCResolution": 32768, "lNumSamplesPerEpisode": counts[0].size,
        "nDigitalEnable": bool(digital),
    } | protocol  # fmt: skip
    gains = {"fInstrumentScaleFactor": 100 / 32768, "fSignalGain": 1, "fADCProgrammableGain": 1}
    inputs = [
        gains | {"nADCNum": k, "lADCChannelNameIndex": 5 + 2 * k, "lADCUnitsIndex": 6 + 2 * k}
        for k in range(len(channels))
    ]
    output = {"lDACChannelNameIndex": 3, "lDACChannelUnitsIndex": 4, "fDACHoldingLevel": -70}
    output |= {"nWaveformEnable": 1, "nWaveformSource": 1}
    epoch = {"nEpochType": 1, "fEpochInitLevel": -70}
    sections = {
        0: [packed(axon.protocolInfoDescription, protocol)],
        1: [packed(axon.ADCInfoDescription, one) for one in inputs],
        2: [packed(axon.DACInfoDescription, output)],
        3: [packed(axon.EpochInfoDescription, d | {"nEpochNum": k}) for k, d in enumerate(digital)],
        5: [
            packed(axon.EpochInfoPerDACDescription, epoch | {"nEpochNum": k} | one)
            for k, one in enumerate(epochs)
        ],
        9: [b"\0\0" + "\0".join(strings).encode() + b"\0"],
        10: [counts.tobytes()],
        15: [struct.pack("<ii", 250_000 * k, counts[0].size) for k in range(len(counts))]
        if protocol["nOperationMode"] != 3
        else [],
    }
    file = bytearray(512)
    struct.pack_into(
        "<4s4b4I", file, 0, b"ABF2", 0, 0, 0, 2, 512, len(counts), 20240301, seconds * 1000
    )
    struct.pack_into("<I", file, 72, 2)
    for number, entries in sections.items():
        size, count = (
            (2, counts.size) if number == 10 else (len(b"".join(entries[:1])), len(entries))
        )
        struct.pack_into("<IIq", file, 76 + 16 * number, len(file) // 512, size, count)
        file += b"".join(entries)
        file += bytes(-len(file) % 512)
    path.write_bytes(file)


def write_matlab_73(path, variables):
    """Structs, cells, texts and arrays as MATLAB lays them out in HDF5."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, one in value.items():
                put(item, field, one)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            references = [[put(store, str(len(store)), one).ref] for one in value]
            item, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])),
                "char",
            )
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
