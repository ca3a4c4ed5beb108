"""The gates of a Hodgkin–Huxley channel of NeuroML."""

import math
from collections.abc import Callable, Mapping

from neurons.channels.kinetics import Kinetics, inside
from neurons.channels.neuroml.components import Component, ancestry
from neurons.channels.neuroml.documents import Library
from neurons.channels.neuroml.elements import (
    Element,
    check_attributes,
    children,
    count,
    kind,
    only,
    unsupported,
    within,
)
from neurons.channels.neuroml.expressions import constant, number, statements
from neurons.channels.neuroml.standard import Standard
from plasticity._code.parsing import Expression

_CHANNELS = ("ionChannel", "ionChannelHH", "ionChannelPassive", "ionChannelVShift")
_RATES = ("forwardRate", "reverseRate")
_PARTS = {
    "gateHHrates": _RATES,
    "gateHHtauInf": ("timeCourse", "steadyState"),
    "gateHHratesTau": (*_RATES, "timeCourse"),
    "gateHHratesInf": (*_RATES, "steadyState"),
    "gateHHratesTauInf": (*_RATES, "timeCourse", "steadyState"),
    "gateHHInstantaneous": ("steadyState",),
    "subGate": ("timeCourse", "steadyState"),
}
_BASES = dict.fromkeys((*_PARTS, "gate", "baseGate"), Standard({"instances": "none"}))
# Our name for what each part gives, and the name under which its type exposes that.
_OUTPUTS = {
    "forwardRate": ("alpha", "r"),
    "reverseRate": ("beta", "r"),
    "timeCourse": ("tau", "t"),
    "steadyState": ("steady", "x"),
}
_OFFERED = {
    **{name: name for name in ("v", "alpha", "beta", "temperature", "rateScale", "vShift")},
    **{"caConc": inside("ca"), "caConcExt": "caConcExt", "inf": "steady"},
}
_INPUTS = ("v", inside("ca"))
_HIGHEST_POWER = 16

Definitions = dict[str, Expression]


class Gating:
    """A channel's `gates`, its open share `opened` in terms of them, and a constant `scale`.

    `given` has the values of ``vShift`` and, if they are known, ``temperature`` and
    ``caConcExt``. `name` turns a gate's id into the name of its variable.
    """

    def __init__(
        self,
        library: Library,
        channel: Element,
        given: Mapping[str, float],
        name: Callable[[str], str],
    ) -> None:
        if kind(channel) not in _CHANNELS or channel.tag == "ionChannelKS":
            raise unsupported(channel)
        self._library, self._name = library, name
        self.gates: list[Kinetics] = []
        self.scale = 1.0
        known = {key: number(value) for key, value in given.items()}
        factors = []
        with within(channel):
            check_attributes(channel, ("conductance", "species", "vShift"))
            for part in children(channel):
                if kind(channel) == "ionChannelPassive":
                    raise ValueError(f"a passive channel cannot have {kind(part)}")
                if self._scales(part):
                    factors += self._scaling(part, known)
                else:
                    factors.append(self._gate(part, known))
        self.opened = Expression("*".join(factors) or "1")

    def _part(self, node: Element, output: str, exposure: str) -> Definitions:
        with within(node):
            return Component(self._library, node).definitions(output, exposure, _OFFERED)

    def _add(self, node: Element, known: Definitions, instant: bool) -> str:
        steps = statements(known, ["steady"] if instant else ["opening", "total"], _INPUTS)
        self.gates.append(Kinetics(self._name(node.get("id", "gate")), steps, instant))
        return self.gates[-1].name

    def _scales(self, node: Element) -> bool:
        """Whether it scales the conductance. Its tag may be the name of a file's own type."""
        if "conductancescaling" in node.tag.lower():
            return True
        is_gate = node.tag.startswith("gate") or "instances" in node.attrib
        return not is_gate and self._library.component_type(kind(node)) is not None

    def _scaling(self, node: Element, known: Definitions) -> list[str]:
        known = known | self._part(node, "steady", "factor")
        if statements(known, ["steady"], _INPUTS)[-1].reads:
            return [self._add(node, known, instant=True)]
        self.scale *= constant(known, "steady")
        return []

    def _warmed(self, gate: Element, known: Definitions) -> Definitions:
        """With the gate's own q10 settings multiplied into ``rateScale``."""
        scales = [constant(known, "rateScale")] if "rateScale" in known else []
        for node in gate.findall("q10Settings"):
            scales.append(constant(known | self._part(node, "q10", "q10"), "q10"))
        if not 0 < (scale := math.prod(scales)) < math.inf:
            raise ValueError(f"its q10 must be above 0, but is {scale:g}")
        return known | {"rateScale": number(scale)}

    def _gate(self, gate: Element, known: Definitions) -> str:
        """Its factor in the open share."""
        if kind(gate) == "gateKS" or (
            not gate.tag.startswith("gate") and "instances" not in gate.attrib
        ):
            raise unsupported(gate)
        with within(gate):
            if kind(gate) not in (*_PARTS, "gateFractional"):
                return self._custom(gate, self._warmed(gate, known))
            check_attributes(gate, ["instances"])
            power, known = count(gate, "instances", _HIGHEST_POWER), self._warmed(gate, known)
            if kind(gate) != "gateFractional":
                return f"{self._simple(gate, known)}**{power}"
            children(gate, ("subGate", "q10Settings"))
            terms = []
            for part in gate.findall("subGate"):
                with within(part):
                    check_attributes(part, ["fractionalConductance"])
                    share = self._library.units.read(part, "fractionalConductance", "none")
                    terms.append(f"{share!r}*{self._simple(part, self._warmed(part, known))}")
            if not terms:
                raise ValueError("it has no subGate")
            return f"({' + '.join(terms)})**{power}"

    def _custom(self, gate: Element, known: Definitions) -> str:
        """A gate of a file's own type, which can have no state and so follows at once."""
        _, line = ancestry(self._library, kind(gate), _BASES)
        if not any(x.find("Dynamics") is not None for x in line):
            raise unsupported(gate)
        own = Component(self._library, gate, bases=_BASES, parts=(*_OUTPUTS, "q10Settings"))
        for tag, (output, exposure) in _OUTPUTS.items():
            if gate.find(tag) is not None:
                known |= self._part(only(gate, tag), output.replace("steady", "inf"), exposure)
        return self._add(gate, known | own.definitions("steady", "fcond", _OFFERED), instant=True)

    def _simple(self, gate: Element, known: Definitions) -> str:
        if (parts := _PARTS.get(kind(gate))) is None:
            raise unsupported(gate)
        children(gate, (*parts, "q10Settings"))
        formulas = {
            "steady": "alpha/(alpha + beta)",
            "total": "rateScale*(alpha + beta)",
            "opening": "rateScale*alpha" if parts == _RATES else "total*steady",
        }
        if "timeCourse" in parts:  # A time constant of 0 means at once.
            formulas["total"] = "rateScale/pick_if(tau == 0, 1e-12, tau)"
        known = known | {name: Expression(text) for name, text in formulas.items()}
        for tag in parts:
            known |= self._part(only(gate, tag), *_OUTPUTS[tag])
        return self._add(gate, known, instant=parts == ("steadyState",))
