"""Gates for `StatLTSP`: spike timing says how far to go, and the flow says which way."""

from typing import Any, ClassVar

from brian2 import Quantity

from plasticity._fields import Parameters, field, measure
from plasticity.synapses.triplet_terms import TripletTerms


class Gate(Parameters):
    """Turns each spike into an ``amount``."""

    #: Whether the amount is a signed change of the mean, or else a length along the flow.
    _signed: ClassVar[bool]

    def _term_equations(self) -> str:
        raise NotImplementedError

    def _term_values(self) -> dict[str, Any]:
        raise NotImplementedError

    def _amount(self, side: str) -> str:
        raise NotImplementedError


class HebbianGate(TripletTerms, Gate):
    """The triplet rule's change, as a share of the initial mean; its sign picks the bound.

    The defaults are the nearest-spike set for visual cortex of Pfister & Gerstner (2006).

    Parameters
    ----------
    a2_plus, a3_plus, a2_minus, a3_minus, tau_plus, tau_minus, tau_x, tau_y, interaction
        As for `Triplet`.
    """

    kind: ClassVar[str] = "hebbian"
    _signed: ClassVar[bool] = True


class CoincidenceGate(Gate):
    """One step towards the bound, from either side, for each pairing within a window.

    A spike takes part in one pairing at most. Spikes of the same time step are a pairing.

    Parameters
    ----------
    window
        The longest interval of a pairing, in either order.
    step
        The length of a step in (P, q/scale).
    """

    kind: ClassVar[str] = "coincidence"
    _signed: ClassVar[bool] = False

    window: Quantity = field("10 ms", measure("ms", least=0))
    step: float = field(0.02, measure(least=0, most=10))

    def _term_equations(self) -> str:
        return """
            unpaired : integer  # the last spike, if it has no partner: 1 for pre, -1 for post
            window : second (shared, constant)
            step_length : 1 (shared, constant)
        """

    def _term_values(self) -> dict[str, Any]:
        return {"window": self.window, "step_length": self.step}

    def _amount(self, side: str) -> str:
        own, other = (1, "post") if side == "pre" else (-1, "pre")
        return f"""
            paired = int(unpaired == {-own} and t - {other}_time < window + dt/2)
            unpaired = {own}*(1 - paired)
            amount = paired*step_length
        """
