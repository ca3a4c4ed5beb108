"""Many values of one field, held as an array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions


class Amounts(Sequence[Any]):
    """Numbers, or quantities of one dimension. Each item is what a field would hold."""

    def __init__(self, si: Any, dim: Any) -> None:
        self.si, self.dim = np.array(si, float), dim

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Amounts | None":
        """Checked values as an array, unless one is of another type or dimension."""
        if isinstance(values, Amounts):
            return values
        dim = get_dimensions(values[0]) if isinstance(values[0], float | Quantity) else None
        if all(isinstance(x, float | Quantity) and get_dimensions(x) is dim for x in values):
            return cls([float(value) for value in values], dim)
        return None

    def __len__(self) -> int:
        return len(self.si)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Amounts(self.si[index], self.dim)
        number = float(self.si[index])
        return number if self.dim.is_dimensionless else Quantity(number, dim=self.dim)

    def extremes(self) -> tuple[Any, Any]:
        """The lowest and the highest, or NaN if there is one."""
        return self[int(self.si.argmin())], self[int(self.si.argmax())]
