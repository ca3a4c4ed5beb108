"""Experiments as data: each point with its protocol, value and error."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plasticity._fields import instance, measure, specs_of, values_of
from plasticity._names import unknown
from protocols.inductions.pairing import Pairing
from protocols.inductions.schedule import Protocol
from protocols.inductions.stages import Stages
from protocols.results.documents import check_label, read_document
from protocols.results.files import read_object
from protocols.running.conditions import Axis

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("data").glob("*.toml"))}
_KEYS = ("format", "name", "credit", "protocol", "points")
_MOST_POINTS = 10_000
# The limits keep the squared errors finite.
_VALUES = {
    "change_percent": measure(least=-1e12, most=1e12),
    "sem_percent": measure(above=0, least=1e-12, most=1e12).optional(),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """Measured changes, each with the protocol that gave it.

    Attributes
    ----------
    name, credit : str
        What it is called, and whose data they are.
    protocols : tuple of protocols
        One for each point.
    table : pandas.DataFrame
        A row a point: the fields that vary, ``change_percent`` and ``sem_percent``.
    """

    name: str
    credit: str
    protocols: tuple[Protocol, ...] = field(repr=False)
    table: pd.DataFrame = field(repr=False)

    @classmethod
    def load(cls, name: str | Path) -> "Dataset":
        """One of the package's experiments by name, or your own from a TOML file.

        Examples
        --------
        >>> Dataset.load("sjostrom2001").protocols[1].bursts
        15
        """
        path = BUILT_IN.get(str(name), Path(name))
        if not path.suffix and not os.path.isfile(path):
            raise ValueError(unknown("experiment", str(name), BUILT_IN))
        document = read_document(path)
        try:
            return cls._from_document(document, path)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def _from_document(cls, document: dict[str, Any], path: Path) -> "Dataset":
        for key in document.keys() - set(_KEYS):
            raise ValueError(unknown("key", key, _KEYS))
        points, shared = document.get("points"), document.get("protocol", {})
        if (
            not points
            or not isinstance(points, list)
            or not all(isinstance(x, dict) for x in [*points, shared])
        ):
            raise ValueError("it needs a section [protocol], and points, each headed [[points]]")
        if len(points) > _MOST_POINTS:
            raise ValueError(f"it has {len(points):,} points; the limit is {_MOST_POINTS:,}")
        protocols, rows = [], []
        for number, point in enumerate(points, start=1):
            try:
                rows.append({key: spec.check(key, point.get(key)) for key, spec in _VALUES.items()})
                own = {key: value for key, value in point.items() if key not in _VALUES}
                protocols.append(read_object({"protocol": shared | own}, "protocol", path.parent))
            except ValueError as error:
                raise ValueError(f"point {number}: {error}") from None
        values = pd.DataFrame(rows, dtype=float)
        if 0 < values["sem_percent"].count() < len(values):
            raise ValueError("give sem_percent for every point, or for none")
        if not values["sem_percent"].count() and not values["change_percent"].std() > 0:
            raise ValueError(
                "without sem_percent, the points' own scatter is their error, and they have none"
            )
        keys = [
            key for key in dict.fromkeys(k for point in points for k in point) if key not in _VALUES
        ]
        fields = [values_of(one) for one in protocols]
        axes = [
            Axis(key, (), specs_of(protocols[0])[key], tuple(one[key] for one in fields))
            for key in keys
            if all(key in one for one in fields)
        ]
        return cls(
            name=check_label("name", document.get("name", path.stem)),
            credit=instance(str, "a text").check("credit", document.get("credit", "")),
            protocols=tuple(map(_spike_to_spike, protocols)),
            table=pd.DataFrame({axis.column: axis.cells() for axis in axes} | dict(values)),
        )

    def idealised(self, pairs: int = 60) -> "Dataset":
        """With one train of pairs at each point, as bursts are usually simulated."""
        if not any(isinstance(one, Pairing) and one.bursts > 1 for one in self.protocols):
            return self
        trains = (
            p.replace(pairs=pairs, bursts=1) if isinstance(p, Pairing) else p
            for p in self.protocols
        )
        return replace(self, protocols=tuple(trains))

    def error(self, changes: Any) -> Any:
        """The mean of ((change − data)/SEM)² along the last axis, with changes in percent.

        Where the points have no SEM, their standard deviation stands for it.
        """
        observed = self.table["change_percent"]
        sem = self.table["sem_percent"].fillna(observed.std()).to_numpy()
        return np.mean(((changes - observed.to_numpy()) / sem) ** 2, axis=-1)


def _spike_to_spike(protocol: Protocol) -> Protocol:
    if isinstance(protocol, Stages):
        return Stages(
            **{name: _spike_to_spike(stage) for name, stage in values_of(protocol).items()}
        )
    return protocol.replace(delay_to="spike") if "delay_to" in specs_of(protocol) else protocol
