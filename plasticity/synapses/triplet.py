"""The triplet rule of Pfister & Gerstner (2006), and pair STDP as its special case."""

import math
from functools import cached_property
from typing import Any, ClassVar

from brian2 import Quantity, ms

from plasticity._code.parsing import code
from plasticity._fields import choice, field, measure
from plasticity.synapses.assembly import Alias
from plasticity.synapses.freezing import freezable_code
from plasticity.synapses.model import ParameterSet
from plasticity.synapses.spike_rule import SpikeRule
from plasticity.synapses.traces import spike_times
from plasticity.synapses.triplet_terms import HIPPOCAMPUS, TripletTerms

_SOURCE = "Pfister & Gerstner 2006"
_AMPLITUDE, _TIME = (0, 0.1), (5 * ms, 1000 * ms)


class _WeightRule(SpikeRule):
    _aliases: ClassVar[dict[str, Alias]] = {"max_weight": Alias("w_ceiling")}

    max_weight: float | None = field(None, measure(least=1))

    @property
    def _terms(self) -> TripletTerms:
        raise NotImplementedError

    @property
    def equations(self) -> str:
        own = "w : 1\nw_ceiling : 1 (shared, constant)"
        return code(
            super().equations, own, spike_times("pre", "post")[0], self._terms._term_equations()
        )

    def _learn(self, side: str) -> str:
        change = freezable_code("w = clip(w + amount, 0, w_ceiling)", ("w",))
        return code(self._terms._amount(side), change, f"{side}_time = t")

    @property
    def on_pre(self) -> str:
        return code("amplitude = efficacy*w", self._learn("pre"))

    @property
    def on_post(self) -> str:
        return self._learn("post")

    @property
    def initial_values(self) -> dict[str, Any]:
        own = {"w": 1.0, "w_ceiling": self.max_weight or math.inf}
        return (
            super().initial_values
            | own
            | spike_times("pre", "post")[1]
            | self._terms._term_values()
        )

    @property
    def limits(self) -> list[str]:
        return [*super().limits, "not plastic or (0 <= w and w <= max_weight)"]


class Triplet(_WeightRule, TripletTerms):
    """Pairs and triplets of spikes change a weight w, which starts at 1 and stays above 0.

    At a postsynaptic spike ``w += a·(A2⁺ + A3⁺·b_slow)``, and at a presynaptic one
    ``w −= b·(A2⁻ + A3⁻·a_slow)``, with presynaptic traces a and postsynaptic traces b. The defaults
    are the full all-to-all set for visual cortex; see `parameter_sets` for the others.

    Parameters
    ----------
    a2_plus, a3_plus, a2_minus, a3_minus
        The four amplitudes.
    tau_plus, tau_minus, tau_x, tau_y
        The time constants of a, b, a_slow and b_slow.
    interaction
        ``"all"``, or ``"nearest"``, where a spike sets its traces to 1.
    efficacy, max_weight, plastic
        What a spike adds to the target at w = 1, an upper bound on w, and a switch.

    Examples
    --------
    >>> Triplet.named("visual_cortex_nearest").tau_y
    40. * msecond
    """

    kind: ClassVar[str] = "triplet"
    fit_bounds: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("a2_plus", "a3_plus", "a2_minus", "a3_minus"), _AMPLITUDE),
        **dict.fromkeys(("tau_x", "tau_y"), _TIME),
    }

    a2_plus: float = field(5e-10, measure(least=0))
    a3_plus: float = field(6.2e-3, measure(least=0))
    a2_minus: float = field(7e-3, measure(least=0))
    a3_minus: float = field(2.3e-4, measure(least=0))
    tau_x: Quantity = field("101 ms", measure("ms", above=0))
    tau_y: Quantity = field("125 ms", measure("ms", above=0))
    interaction: str = field("all", choice("nearest", "all"))

    @property
    def _terms(self) -> TripletTerms:
        return self

    @classmethod
    def parameter_sets(cls) -> dict[str, ParameterSet]:
        nearest = {name: getattr(TripletTerms(), name) for name in TripletTerms()._specs()}
        cortex = {
            "visual_cortex_full": cls(),
            "visual_cortex_minimal": cls(
                a2_plus=0, a3_plus=6.5e-3, a2_minus=7.1e-3, a3_minus=0, tau_y=114 * ms
            ),
            "visual_cortex_nearest": cls(**nearest),
        }
        hippocampus = {
            "hippocampus_full": cls(**HIPPOCAMPUS),
            "hippocampus_minimal": cls(
                a2_plus=5.3e-3, a3_plus=8e-3, a2_minus=3.5e-3, a3_minus=0, tau_y=40 * ms
            ),
        }
        return {
            **{k: ParameterSet(m, _SOURCE, "sjostrom2001", "idealised") for k, m in cortex.items()},
            **{k: ParameterSet(m, _SOURCE, "wang2005", "real") for k, m in hippocampus.items()},
        }


class PairSTDP(_WeightRule):
    """Each pair of spikes changes a weight w by A⁺·exp(−Δ/τ⁺), or by −A⁻·exp(Δ/τ⁻) if Δ < 0.

    The defaults are the pair terms of the minimal hippocampal set of Pfister & Gerstner (2006).

    Parameters
    ----------
    a_plus, a_minus, tau_plus, tau_minus
        A⁺, A⁻, τ⁺ and τ⁻.
    interaction, efficacy, max_weight, plastic
        As for `Triplet`.
    """

    kind: ClassVar[str] = "pair"
    _aliases: ClassVar[dict[str, Alias]] = {
        **_WeightRule._aliases,
        "a_plus": Alias("a2_plus"),
        "a_minus": Alias("a2_minus"),
    }
    fit_bounds: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("a_plus", "a_minus"), _AMPLITUDE),
        **dict.fromkeys(("tau_plus", "tau_minus"), (5 * ms, 100 * ms)),
    }

    a_plus: float = field(5.3e-3, measure(least=0))
    a_minus: float = field(3.5e-3, measure(least=0))
    tau_plus: Quantity = field("16.8 ms", measure("ms", above=0))
    tau_minus: Quantity = field("33.7 ms", measure("ms", above=0))
    interaction: str = field("all", choice("nearest", "all"))

    @cached_property
    def _terms(self) -> TripletTerms:
        same = {name: getattr(self, name) for name in ("tau_plus", "tau_minus", "interaction")}
        return TripletTerms(
            a2_plus=self.a_plus, a2_minus=self.a_minus, a3_plus=0, a3_minus=0, **same
        )

    @classmethod
    def parameter_sets(cls) -> dict[str, ParameterSet]:
        source = f"the pair terms of {_SOURCE}, fitted there with a triplet term"
        return {"hippocampus": ParameterSet(cls(), source, "wang2005", "real")}
