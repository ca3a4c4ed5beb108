"""Checked fields for models, cells and protocols: the one validator."""

from plasticity._fields.amounts import Amounts
from plasticity._fields.base import (
    Parameters,
    from_description,
    kinds_of,
    specs_of,
    values_of,
)
from plasticity._fields.declaring import field, parameter
from plasticity._fields.kinds import import_kinds, is_shipped
from plasticity._fields.parts import NamedParts
from plasticity._fields.specs import (
    FLAG,
    PATH,
    Spec,
    choice,
    in_unit,
    instance,
    measure,
    part,
    powers_of,
    read_quantity,
    whole,
)
from plasticity._fields.stand_in import StandIn

# These are for `neurons`, which imports only this package and `_code`.
from plasticity._names import unknown
from plasticity._text import read_text, require_file

__all__ = [
    "FLAG", "PATH", "Amounts", "NamedParts", "Parameters", "Spec", "StandIn", "choice", "field",
    "from_description", "import_kinds", "in_unit", "instance", "is_shipped", "kinds_of", "measure",
    "parameter", "part", "powers_of", "read_quantity", "read_text", "require_file", "specs_of",
    "unknown", "values_of", "whole",
]  # fmt: skip
