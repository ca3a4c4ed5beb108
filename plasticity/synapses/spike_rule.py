"""What the classic rules share: each spike adds an amplitude to the target."""

from typing import Any, ClassVar

from brian2 import Quantity

from plasticity._fields import field, measure
from plasticity.synapses.assembly import numeric_fields, unit_name
from plasticity.synapses.model import SynapseModel


def positive_time_constants(model: SynapseModel) -> list[str]:
    """The `SynapseModel.limits` of the fields whose names start with tau."""
    return [f"{name} > 0*second" for name, _ in numeric_fields(model) if name.startswith("tau")]


class SpikeRule(SynapseModel):
    """A rule whose ``on_pre`` sets ``amplitude``, as a multiple of ``efficacy``."""

    needs_cell: ClassVar[bool] = False

    efficacy: Quantity = field("1 mV", measure(None))

    @property
    def equations(self) -> str:
        unit = unit_name(self.efficacy)
        return f"efficacy : {unit}\namplitude : {unit}\nplastic : boolean"

    @property
    def initial_values(self) -> dict[str, Any]:
        return {"efficacy": self.efficacy, "plastic": self.plastic}

    @property
    def limits(self) -> list[str]:
        # The equations hold for amplitudes of either sign, so those are left free.
        return positive_time_constants(self)
