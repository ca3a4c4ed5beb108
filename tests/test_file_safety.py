"""A file is data: whatever it holds, it is accepted, or refused in one line."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, ROOT, assert_one_line_error

from plasticity import PairSTDP
from plasticity._code.allowed import check_expression
from plasticity._text import read_text
from plasticity._units import parse_quantity
from plasticity.synapses.file_checks import check_rule_text
from protocols import Dataset, Result, load_experiment
from protocols.experiments.entries import entries, published_rules
from protocols.results.files import require_same_experiment

FUNCTIONS = dict.fromkeys(("exp", "log", "floor", "sin", "sqrt"), 1) | {"clip": 3}
PROBE = "open('PROBE_RAN', 'w').close() or 1"
PAIRING, PAIR = '[protocol]\nkind = "pairing"\n', '[synapse]\nkind = "pair"\n'
POINT = "[[points]]\nchange_percent = 5\nsem_percent = 1\n"
RELEASED = ROOT / "tests/released/format1/result"
HANG = 600  # seconds


def refusal(call, *arguments):
    with pytest.raises(ValueError) as caught:
        call(*arguments)
    assert len(str(caught.value).splitlines()) == 1
    return str(caught.value)


def check_rule(equations="", on_pre="", initial="0", parameter="tau"):
    check_rule_text(f"w : 1\n{equations}", {"on_pre": on_pre}, {"w": initial}, [parameter])


def chain(line, count):
    return "\n".join(line.format(new=k + 1, old=k) for k in range(count))


@pytest.mark.parametrize(
    "text",
    [
        "clip(w + a*(1 - w)**mu, 0, 1)",
        "1/(1 + exp(-(v + 50*mV)/(0.01*mV)))",
        "3**((celsius - 22)/10)",
        "0.999**1000 + 2**-10 + 1e-300",
        "exp(-log(2)*t/(20*ms))",
        "2**(-t/(86400*second)) + (1 - w)**(1/3)",
        "exp(-exp(-(x - 20)/2))",
        "not (a < b and b <= 1 or a != 2) and True",
        "floor(t/(0.1*ms)) % 10 + x // 3",
        "+".join(f"x{k}" for k in range(60)),
    ],
)
def test_ordinary_expressions_are_accepted(text):
    check_expression(text, FUNCTIONS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'exp("{PROBE}")', "a text"),
        ("1j", "no number"),
        ("x.real", "Attribute"),
        ("x[0]", "Subscript"),
        ("(lambda: 1)()", "Lambda"),
        ("exp(*x)", "Starred"),
        ("exp(x=1)", "by name"),
        ("exp(1, 2)", "takes 1"),
        ("eval(x)", "unknown function"),
        ("exp + 1", "needs brackets"),
        ("1 << 99", "LShift"),
        ("x^2", "**"),
        ("a < b < c", "chained"),
        ("a is b", "not allowed"),
        ("__builtins__", "cannot be a name"),
        ("ｅxp(1)", "ASCII"),
        ("x # y", "no comment"),
        ("x\0", "cannot read"),
        ("1e999", "below 1e308"),
        ("x % 0", "by zero"),
        ("x" * 101, "100 characters"),
        ("x" + " " * 2000, "2,000"),
        ("(" * 900 + "1" + ")" * 900, "cannot read"),
        ("+".join("x" * 61), "60 operations"),
        ("(2/999999999)**(2/999999999)", "root"),
        ("x**1001", "exponent"),
        ("9**9**9", "exponent"),
        ("9**999", "too large"),
        ("((9*x)**99)**99", "digits"),
        ("9**(x + 9**9 - x)", "digits"),
        ("9**(1/(x + 1 - 0.999999999 - x))", "digits"),
        ("9**(10**30 + 10**12 - 10**30)", "digits"),
        ("exp(999999999*log(9*x/x))", "digits"),
        ("floor(exp(exp(exp(9*x/x))))", "digits"),
        ("sin(e**e**e**e**e)", "exponent"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_other_expressions_are_refused(text, words):
    assert words in refusal(check_expression, text, FUNCTIONS)


@pytest.mark.parametrize(
    "parts",
    [
        {"equations": "dx / dt = -x/tau : 1 (event-driven)  # µ, 'quotes' */", "on_pre": "x += 1"},
        {"equations": "g : siemens/metre**2 (constant, shared)\nn : integer\nup : boolean"},
        {"equations": chain("dx{new}/dt = -x{new}/tau{new} : 1 (event-driven)", 8)},
        {"equations": chain("dx{new}/dt = (x{old} - x{new})/tau{new} : 1", 4)},
        {"equations": chain("dx{new}/dt = (x{old} - x{new})/tau : 1", 8)},
        {"equations": "dx/dt = z/c - x/a : 1\ndy/dt = x/a - y/b : 1\ndz/dt = y/b - z/c : 1"},
        {"equations": "dx/dt = (z*y - x)/a : 1\ndy/dt = (x - y)/b : 1\ndz/dt = (y - z)/c : 1"},
        {
            "equations": """omega = 0.25 + 1/(1 + exp(-80*(c - 0.55))) - 0.25/(1 + exp(-80*c)) : 1
                eta = 1/(0.1*second/(1e-5 + c**3) + 1*second) : Hz
                dc/dt = -c/tau + (130*mV - v_post)/(1 + exp(-0.062*v_post/mV)/3.57)/mV/ms : 1
                dz/dt = eta*(omega - z) + 0.1*xi/sqrt(tau) : 1"""
        },
        {"on_pre": "k = draw_binomial(5, 0.5); w += k*int(rand() < 0.5)\n" * 40},
        {"initial": "0.5 + 0.1*randn()"},
    ],
)
def test_sensible_rules_are_accepted(parts):
    check_rule(**parts)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"equations": f'x = exp("{PROBE}") : 1'}, "equation of 'x'"),
        ({"on_pre": f'w += exp("{PROBE}")'}, "on_pre"),
        ({"initial": f'exp("{PROBE}")'}, "initial value of 'w'"),
        ({"equations": "x : volt**9**9**9"}, "exponent"),
        ({"equations": "x : volt.dim"}, "Attribute"),
        ({"equations": "x : bool"}, "unknown unit"),
        ({"equations": "x : 1 (linked)"}, "unknown flag"),
        ({"equations": "double : 1"}, "C++"),
        ({"on_pre": "goto = 1"}, "C++"),
        ({"on_pre": "w = NULL"}, "C++"),
        ({"on_pre": "_idx = 99"}, "cannot be a name"),
        ({"parameter": "τ"}, "ASCII"),
        ({"on_pre": "#" * 20_001}, "20,000"),
        ({"on_pre": "w += 1;" * 201}, "limit is 200"),
        ({"equations": "a = b : 1\nb = a : 1"}, "defined by each other"),
        ({"equations": "a = 9 : 1\nb = a**a : 1\nc = b**b : 1"}, "exponent"),
        ({"equations": "a = 9 : 1", "on_pre": "w += a**a**a"}, "exponent"),
        ({"on_pre": "k = 9;" + "k *= k;" * 40}, "too large"),
        ({"equations": chain("a{new} = sin(a{old}) + cos(a{old}) : 1", 40)}, "written out"),
        ({"equations": chain("a{new} = sin(a{old}) : 1", 150)}, "written out"),
        ({"equations": "dx/dt = (a + b + c + x)**50/tau : 1"}, "multiplied out"),
        ({"on_pre": chain("b{new} = w > {new}", 7) + "\nw = b1*b2*b3*b4*b5*b6*b7"}, "boolean"),
    ],
)
def test_every_part_of_a_rule_is_checked(parts, words):
    assert words in refusal(lambda: check_rule(**parts))


@pytest.mark.parametrize(
    "text", ["nan ms", "inf", "1e999 ms", "1e300 V", "1 " + "Gs^9" * 9, "1" * 10**6 + "\nx\n"],
    ids=lambda text: text[:10],
)  # fmt: skip
def test_quantities_are_finite_and_short(text):
    assert len(refusal(parse_quantity, text)) < 200


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.toml", "a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a.toml", "a = " + "[" * 40 + "]" * 40, "nested"),
        ("a.toml", "a." * 200_000 + "a = 1", "nested"),
        ("a.json", '{"a":' * 100_000, "nested"),
        ("a.toml", "#" * 10_000_001, "limit is 10 MB"),
        ("a.toml", PAIR + PAIRING + "pairs = 0x" + "f" * 5000, "too large"),
        ("a.toml", PAIR + PAIRING + "pairs = 1e300", "too large"),
        ("a.toml", PAIR + PAIRING + "pairs = nan", "whole number"),
        ("a.toml", PAIR + PAIRING + "[sweep]\npairs = [1e300]", "too large"),
        ("a.toml", PAIR + PAIRING + 'delay = "1e25 s"', "at most 1e+09 s"),
        ("a.toml", PAIR + PAIRING + '[sweep]\nrate = ["1e-11 Hz"]', "at least 1e-09 Hz"),
        ("a.toml", PAIR + PAIRING + '[run]\nrecord_every = "1e25 s"', "at most 1e+09 s"),
        ("a.toml", PAIR + PAIRING + '"\\u001b[2J" = 1', "control codes"),
        ("a.toml", PAIR + '[protocol]\nkind = "stages"\nself = {kind = "rest"}', "[protocol]"),
        ("a.toml", PAIRING + '[synapse]\nfrom = "a.toml"', "itself taken from a file"),
        ("a.toml", PAIRING + '[synapse]\nfrom = "."', "no file"),
        ("a.toml", PAIRING + '[synapse]\nfrom = "~nobody_at_all/b.toml"', "no file"),
        ("a.toml", PAIRING + f'[synapse]\nfrom = "{"b" * 5000}"', "no file"),
        ("a.toml", PAIRING + '[synapse]\nkind = "this.Rule"', "defined its class"),
        ("a.toml", PAIRING + '[synapse]\nkind = "rule"\nname = "a\\nb"', "one line"),
    ],
    ids=lambda value: value[-20:],
)
def test_an_experiment_file_has_limits(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    assert words in refusal(load_experiment, tmp_path / name)


@pytest.mark.parametrize(
    ("load", "text", "words"),
    [
        (entries, PAIR + "[fit]\nexperiment = [1]", "[fit] experiment"),
        (entries, PAIR + "[fit]\npairs = 1e300", "pairs must be"),
        (entries, "fit = 1\n" + PAIR, "must be a section"),
        (Dataset.load, 'name = "\\u001b[2J"\n' + PAIRING + POINT, "control codes"),
        (Dataset.load, PAIRING + POINT.replace("5", "1e300"), "change_percent"),
        (Dataset.load, PAIRING + POINT.replace("1", "1e-300"), "sem_percent"),
        (Dataset.load, PAIRING + POINT * 10_001, "10,000"),
    ],
    ids=range(7),
)
def test_fit_and_data_set_files_have_limits(tmp_path, load, text, words):
    (tmp_path / "a.toml").write_text(text)
    assert words in refusal(load, tmp_path / "a.toml")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    shutil.copy(RELEASED / "run.json", tmp_path)
    os.mkfifo(tmp_path / "results.csv")
    assert "no file" in refusal(Result.load, tmp_path)
    assert "no file" in refusal(load_experiment, tmp_path / "results.csv")


def test_no_more_is_read_than_a_file_claims_to_hold(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("12")
    claimed = (tmp_path / "a").stat()
    (tmp_path / "a").write_text("1234")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", lambda *_, **__: claimed)
        text = read_text(tmp_path / "a")
    assert text == "12"


@pytest.mark.parametrize("columns", [None, [], [[]], ["absent"]])
def test_a_damaged_record_is_refused(tmp_path, columns):
    shutil.copy(RELEASED / "results.csv", tmp_path)
    record = json.loads((RELEASED / "run.json").read_text()) | {"sweep_columns": columns}
    (tmp_path / "run.json").write_text(json.dumps(record))
    refusal(Result.load, tmp_path)


def test_a_swept_path_is_not_drawn_as_mathematics():
    result = Result.load(RELEASED)
    result.table["delay_ms"] = ["$\\x$.swc", "b.swc"]
    result.plot().figure.canvas.draw()


def reversed_keys(table):
    return dict(reversed(table.items()))


def test_a_record_is_compared_by_its_meaning():
    def record():
        return json.loads((RELEASED / "run.json").read_text())

    ours = record()
    ours["synapse"], ours["run"] = reversed_keys(ours["synapse"]), reversed_keys(ours["run"])
    ours["protocol"]["pairing"] = reversed_keys(ours["protocol"]["pairing"])
    require_same_experiment(RELEASED, ours)
    ours["protocol"] = reversed_keys(ours["protocol"])
    assert "(in protocol)" in refusal(require_same_experiment, RELEASED, ours)


def test_a_field_that_an_older_record_lacks_must_have_its_default(tmp_path):
    ours, older = (json.loads((RELEASED / "run.json").read_text()) for _ in range(2))
    del older["synapse"]["max_sites"], older["protocol"]["pairing"]["bursts"]
    del older["run"]["placement"], older["run"]["trials"]
    older["sweep"]["pairs"] = ours["sweep"]["pairs"] = [1, 2]
    (tmp_path / "run.json").write_text(json.dumps(older))
    require_same_experiment(tmp_path, ours)
    ours["synapse"]["max_sites"], ours["run"]["trials"] = 50, 2
    ours["sweep"] = reversed_keys(ours["sweep"])
    assert "(in synapse, run, sweep)" in refusal(require_same_experiment, tmp_path, ours)


def test_a_kind_of_ones_own_is_scored_only_when_named(tmp_path):
    before = list(published_rules())
    (tmp_path / "a.toml").write_text('[synapse]\nkind = "named_in_a_file"')
    assert "defined its class" in refusal(entries, tmp_path / "a.toml")

    class Own(PairSTDP):
        kind = "named_in_a_file"

    assert list(published_rules()) == before
    assert type(entries(tmp_path / "a.toml")[0].about.model) is Own
    assert {type(entry.about.model) for entry in entries(Own.kind)} == {Own}


def run(*arguments, folder):
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=HANG)


@pytest.mark.parametrize(
    ("arguments", "text", "words"),
    [
        (["run", "a.toml"], f'x = exp("{PROBE}") : 1', "is not allowed"),
        (["score", "a.toml"], "x = 9**9**9 : 1", "exponent"),
        (["fit", "a.toml", "wang2005"], "x : volt**9**9**9", "exponent"),
    ],
    ids=["run", "score", "fit"],
)
def test_each_command_refuses_a_rule_in_one_line(tmp_path, arguments, text, words):
    rule = f'[synapse]\nkind = "rule"\nequations = """w : 1\n{text}"""'
    (tmp_path / "a.toml").write_text(PAIRING + rule)
    assert_one_line_error(run(*COMMAND, *arguments, folder=tmp_path), words)
    assert [path.name for path in tmp_path.iterdir()] == ["a.toml"]


def test_a_message_is_short_and_has_no_terminal_codes(tmp_path):
    finished = run(*COMMAND, "run", "\x1b[2J" + "a" * 5000, folder=tmp_path)
    assert_one_line_error(finished, "\\x1b[2J")
    assert len(finished.stderr) < 2100


def test_a_slice_of_the_fuzz_run_finds_nothing(tmp_path):
    script = ROOT / "scripts/fuzz_files.py"
    finished = run(sys.executable, script, "--cases", "200", "--seconds", "60", folder=tmp_path)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert len(finished.stdout.splitlines()) == 4
    assert " 0 accepted" not in finished.stdout and " 0 refused" not in finished.stdout
