"""Fields of classes written as a user would, in a module whose annotations are left as text."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import json
import pickle
import subprocess
import sys
from typing import ClassVar, Literal, Optional

import numpy as np
import pytest
from brian2 import Hz, Quantity, ms, mV, second

from plasticity import PairSTDP, Rule, parameter
from plasticity._fields import from_description, kinds_of, specs_of
from plasticity.synapses.model import SynapseModel
from protocols import Pairing, Protocol, Rest, Stages


class EveryKind(Protocol):
    spikes: int = parameter(3, above=0, most=9)
    gain: float = 1
    rate: Quantity = 100 * Hz
    delay: Quantity = parameter(10 * ms, least=-0.1 * second, most=100 * ms)
    slope: Quantity = 2 * mV / ms
    on: bool = True
    label: str = "a"
    side: Literal["pre", "post"] = "pre"
    order: str = parameter("up", choices=["up", "down"])
    times: Quantity = [1, 2] * ms
    counts: tuple[int, ...] = (1, 2)
    gaps: list[Quantity] = dataclasses.field(default_factory=list)
    limit: Quantity | None = parameter(None, above=0 * ms)
    extra: Optional[int] = 2  # noqa: UP045
    inner: Protocol = Rest()
    bare = 5 * ms
    bare_count = 2
    constant: ClassVar[int] = 7
    _private = 8


@pytest.mark.parametrize(
    ("name", "good", "bad", "words"),
    [
        ("spikes", 9, 0, "a whole number, from 1 to 9"),
        ("gain", 0.5, 1 * ms, "a number"),
        ("rate", 5 * Hz, 5, "a unit such as Hz"),
        ("delay", -100 * ms, 101 * ms, "at least -100 and at most 100 ms"),
        ("slope", 1 * mV / second, 1 * mV, "a quantity"),
        ("on", False, 1, "True or False"),
        ("label", "b", 1, "a text"),
        ("side", "post", "both", "one of 'pre', 'post'"),
        ("order", "down", "left", "one of 'up', 'down'"),
        ("times", (3 * ms,), [3], "a list, each a quantity"),
        ("counts", (), [0.5], "a list, each a whole number"),
        ("gaps", (1 * ms,), "", "a list"),
        ("limit", 1 * ms, 1 * mV, "above 0 ms"),
        ("extra", None, 0.5, "a whole number"),
        ("inner", Pairing(), PairSTDP(), "a Protocol"),
        ("bare", 1 * ms, 1, "a unit such as ms"),
        ("bare_count", -3, 0.5, "annotate it as float"),
    ],
)
def test_checks_follow_from_annotation_and_default(name, good, bad, words):
    made = EveryKind(**{name: good})
    assert getattr(made, name) == good and made != EveryKind()
    assert from_description(Protocol, json.loads(json.dumps(made.describe()))) == made
    assert pickle.loads(pickle.dumps(made)) == copy.deepcopy(made) == made
    for make in (EveryKind, made.replace):
        with pytest.raises(ValueError, match=f"EveryKind.{name} must be .*{words}"):
            make(**{name: bad})


def test_only_fields_are_fields_and_limits_are_data():
    specs = specs_of(EveryKind)
    assert not {"constant", "_private", "kind"} & set(specs)
    assert (specs["delay"].above, specs["delay"].least, specs["delay"].most) == (None, -0.1, 0.1)
    assert [specs[name].numeric for name in ("spikes", "rate", "on", "times")] == [1, 1, 0, 0]
    with pytest.raises(TypeError, match="did you mean 'spikes'"):
        EveryKind(spike=1)
    with pytest.raises(TypeError, match="by keyword"):
        EveryKind(3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        EveryKind().spiks = 1


@pytest.mark.parametrize("options", [{}, {"kw_only": True}, {"slots": True}])
def test_an_added_dataclass_decorator_changes_nothing(options):
    @dataclasses.dataclass(frozen=True, **options)
    class Decorated(Protocol):
        kind: str = "habit"
        spikes: int = 3
        rate: Quantity = 100 * Hz
        needed: float
        bare = 1 * ms

        def __post_init__(self):
            if self.spikes == 13:
                raise ValueError("unlucky")

    made = dataclasses.replace(Decorated(needed=1, rate=5 * Hz, bare=2 * ms), spikes=4)
    assert repr(made) == "Decorated(spikes=4, rate=5 Hz, needed=1.0, bare=2 ms)"
    assert len({made, made.replace(), from_description(Protocol, made.describe())}) == 1
    assert inspect.signature(Decorated).parameters["rate"].default == 100 * Hz
    with pytest.raises(TypeError, match="needs the field 'needed'"):
        Decorated()
    with pytest.raises(ValueError, match="unit such as Hz"):
        made.replace(rate=1)
    with pytest.raises(ValueError, match="unlucky"):
        made.replace(spikes=13)


def test_a_new_default_keeps_the_parents_check():
    class Fast:
        rate = 20 * Hz

    class Long(Fast, Pairing):
        pairs = 60
        bursts: int = parameter(2, most=3)
        delay: Quantity = -5 * ms
        notes: dict = {"by": "me"}  # noqa: RUF012

    assert (Long().pairs, Long().rate, Long().delay, Long().bursts) == (60, 20 * Hz, -5 * ms, 2)
    assert list(specs_of(Long)) == list(specs_of(Pairing)) and Long.notes == {"by": "me"}
    for changes in ({"pairs": 0}, {"rate": 0 * Hz}, {"bursts": 0}, {"bursts": 4}):
        with pytest.raises(ValueError, match=f"Long.{next(iter(changes))} must be"):
            Long(**changes)


def test_what_a_base_class_defines_is_not_a_field():
    class Base(Protocol):
        wait: ClassVar[Quantity] = 0 * ms
        pause: ClassVar[Quantity]
        plastic: bool = True

        @property
        def code(self):
            return ""

    class Fixed(Base):
        wait = 1 * second
        pause: Quantity = 2 * second
        code: str = "w += 1"
        plastic: ClassVar[bool] = False

    class Learning(Fixed):
        plastic: bool = True

    assert not specs_of(Fixed) and not dataclasses.fields(Fixed)
    assert (Fixed().wait, Fixed().code, Fixed().plastic) == (1 * second, "w += 1", False)
    assert Learning().plastic and not Learning(plastic=False).plastic


@pytest.mark.parametrize(
    ("base", "body", "annotations", "words"),
    [
        (Protocol, {"schedule": 3}, {}, "would hide the method schedule"),
        (Protocol, {}, {"replace": "bool"}, "would hide the method replace"),
        (Protocol, {"kind": parameter("a")}, {}, "cannot be a parameter"),
        (Protocol, {"kind": 3}, {}, "must be a text"),
        (Protocol, {"table": {}}, {"table": "dict"}, "as ClassVar"),
        (Protocol, {"top": np.inf}, {}, "Bad.top: its default must be"),
        (Protocol, {"n": 2.5}, {"n": "int"}, "a whole number"),
        (Protocol, {"t": parameter(1 * ms, most=5)}, {}, "the same unit"),
        (Protocol, {"t": parameter(9 * ms, most=5 * ms)}, {}, "at most 5 ms"),
        (Protocol, {"t": parameter("a", most=5)}, {}, "only numbers"),
        (Protocol, {"noise": 1 * mV / ms**0.5}, {}, "whole powers"),
        (Pairing, {"rate": 5}, {}, "Bad.rate: its default must be"),
    ],
)
def test_a_bad_declaration_is_refused_where_it_is_written(base, body, annotations, words):
    with pytest.raises((TypeError, ValueError), match=words):
        type("Bad", (base,), body | {"__annotations__": annotations})
    assert "bad" not in kinds_of(Protocol)


def test_kinds_are_the_users_own_and_the_latest_counts():
    first, latest = (type("MySTDPWindow2", (Pairing,), {}) for _ in range(2))
    assert first.kind == "my_stdp_window2" and kinds_of(Protocol)[first.kind] is latest
    for name, base, body in (("Pairing", Pairing, {}), ("Other", Protocol, {"kind": "pairing"})):
        assert type(name, (base,), body)().describe()["kind"] == "own_pairing"
    assert kinds_of(Protocol)["pairing"] is Pairing


def test_a_kind_gives_way_to_a_class_that_is_not_imported_yet():
    script = "from protocols import Protocol\nclass Tetanus(Protocol): ...\nprint(Tetanus.kind)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "own_tetanus\n"


def test_a_class_that_only_fills_in_arguments_is_saved_as_its_parent():
    class Growing(Rule):
        def __init__(self):
            super().__init__("growing", "w : 1", on_post="w += 1")

    class Primed(Stages):
        def __init__(self, pairs):
            super().__init__(wait=Rest(), pairing=Pairing(pairs=pairs))

    assert type(from_description(SynapseModel, Growing().describe())) is Rule
    assert from_description(Protocol, Primed(3).describe()).pairing.pairs == 3
