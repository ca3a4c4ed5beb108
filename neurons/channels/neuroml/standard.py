"""NeuroML's own types of rates, variables, time courses, temperature factors and pools."""

from typing import NamedTuple


class Standard(NamedTuple):
    """The dimension of each parameter, and the variable that it defines, in LEMS syntax."""

    parameters: dict[str, str]
    exposes: str = ""
    formula: str = ""


#: The name under which a pool defines the rate of change of its concentration.
CHANGE = "d_concentration_dt"

_SHAPES = {
    "Exp": "rate*exp((v - midpoint)*(1/scale))",
    "Sigmoid": "rate/(1 + exp((midpoint - v)*(1/scale)))",
    "ExpLinear": "rate/exprel((midpoint - v)*(1/scale))",
}
_RATE = {"rate": "per_time", "midpoint": "voltage", "scale": "voltage"}
_VARIABLE = _RATE | {"rate": "none"}
_Q10 = {"q10Factor": "none", "experimentalTemp": "temperature"}
_WARMING = "q10Factor^((temperature - experimentalTemp)/10)"
_POOL = {"restingConc": "concentration", "decayConstant": "time"}
_DECAY = "(concentration - restingConc)/decayConstant"
# The shell lies inside a sphere with the compartment's area, whatever the compartment's shape.
_SHELL = (
    "shellThickness*(surfaceArea - shellThickness*sqrt(12.566370614*surfaceArea)"
    " + 4.188790205*shellThickness^2)"
)
_BASES = (
    *(f"baseVoltage{x}Dep{y}" for x in ("", "Conc") for y in ("Rate", "Variable", "Time")),
    *("baseQ10Settings", "baseConductanceScaling", "baseConductanceScalingCaDependent"),
    "concentrationModel",
)

STANDARD = {
    **{name: Standard({}) for name in _BASES},
    "baseHHRate": Standard(_RATE),
    "baseHHVariable": Standard(_VARIABLE),
    **{f"HH{name}Rate": Standard(_RATE, "r", x) for name, x in _SHAPES.items()},
    **{f"HH{name}Variable": Standard(_VARIABLE, "x", x) for name, x in _SHAPES.items()},
    "fixedTimeCourse": Standard({"tau": "time"}, "t", "tau"),
    "q10Fixed": Standard({"fixedQ10": "none"}, "q10", "fixedQ10"),
    "q10ExpTemp": Standard(_Q10, "q10", _WARMING),
    "q10ConductanceScaling": Standard(_Q10, "factor", _WARMING),
    "decayingPoolConcentrationModel": Standard(
        _POOL | {"shellThickness": "length"}, CHANGE, f"iCa/(2*96485.3*{_SHELL}) - {_DECAY}"
    ),
    "fixedFactorConcentrationModel": Standard(
        _POOL | {"rho": "rho_factor"}, CHANGE, f"rho*iCa/surfaceArea - {_DECAY}"
    ),
    "fixedFactorConcentrationModelTraub": Standard(
        {"restingConc": "concentration", "beta": "per_time", "phi": "rho_factor"},
        CHANGE,
        "1e-9*phi*iCa/surfaceArea - beta*(concentration - restingConc)",
    ),
}
