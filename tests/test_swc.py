import numpy as np
import pytest
from brian2 import nA, um
from support import shared_file

from neurons import PyramidalCell
from neurons.morphology.compartments import DENDRITES
from neurons.morphology.rest import resting_state
from plasticity import Sparseness
from protocols import Pairing, Tetanus, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*too small to rest")

SOMA = ["1 1 0 0 0 10 -1"]
DENDRITE = [
    "10 4 0 10 0 1.5 1",
    "11 4 0 110 0 1.5 10",
    "12 4 0 410 0 1 11",
    "13 4 150 110 0 0.5 11",
    "14 3 0 -10 0 0.5 1",
    "15 3 0 -160 0 0.5 14",
    "16 2 10 0 0 0.5 1",
    "17 2 900 0 0 0.5 16",
]


def load(folder, lines, encoding="ascii", **fields):
    (folder / "cell.swc").write_bytes("\r\n".join(lines).encode(encoding))
    return PyramidalCell(morphology=folder / "cell.swc", **fields)


def area(tree, *regions):
    return tree.sodium[np.isin(tree.region, regions)].sum() / 30e-12


def test_geometry_is_that_of_the_traced_frusta(tmp_path):
    tree = load(tmp_path, SOMA + DENDRITE).compartments
    assert area(tree, "soma") == pytest.approx(4 * np.pi * 100)
    assert area(tree, "trunk") == pytest.approx(np.pi * (3 * 100 + 2.5 * 300), rel=1e-4)
    assert area(tree, "basal") == pytest.approx(np.pi * 150)
    assert tree.tip == pytest.approx(400e-6)
    basal = tree.region == "basal"
    length = tree.distance[basal].max()
    assert np.sum(1 / tree.axial[basal]) == pytest.approx(2 * length / (np.pi * 0.25e-12))
    spiny = 1 + 0.83 * 1.43 / np.pi
    assert tree.capacitance[basal].sum() == pytest.approx(0.75e-14 * np.pi * 150 * spiny)
    assert (tree.region == "node").sum() == 5
    assert sorted(tree.region[tree.on_branches(120e-6)]) == ["apical", "basal", "trunk"]


@pytest.mark.parametrize(
    "lines",
    [
        ["# Müller's cell", "", *DENDRITE[::-1], *SOMA],
        [*SOMA, "2 1 0 10 0 10 1", "3 1 0 -10 0 10 1", *DENDRITE],
        [*SOMA, "2 1 0 10 0 10 1", "3 1 0 20 0 10 2", *DENDRITE],
        [*SOMA, *DENDRITE, "20 3 0 -160 0 0.5 15"],
        [*SOMA, *(line.replace(" ", ".0\t", 2) + " # note" for line in DENDRITE)],
        [*SOMA, *DENDRITE, "30 2 5 5 5 0.1 -1"],
    ],
    ids=["unsorted", "three-point", "stacked", "repeated", "float ids", "loose axon"],
)
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_other_spellings_give_the_same_cell(tmp_path, lines, encoding):
    clean = load(tmp_path, SOMA + DENDRITE).compartments
    tree = load(tmp_path, lines, encoding).compartments
    np.testing.assert_allclose(np.sort(tree.capacitance), np.sort(clean.capacitance), rtol=1e-6)
    np.testing.assert_allclose(np.sort(tree.axial), np.sort(clean.axial), rtol=1e-6)


def test_a_soma_traced_as_an_outline_is_a_sphere(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = [
        f"{n + 1} 1 {10 * np.cos(a)} {10 * np.sin(a)} 0 0.1 {n or -1}" for n, a in enumerate(angles)
    ]
    tree = load(tmp_path, [*ring, "20 4 0 10 0 1 3", "21 4 0 90 0 1 20"]).compartments
    assert area(tree, "soma") == pytest.approx(4 * np.pi * 100, rel=1e-4)


def test_a_small_cell_gets_a_calmer_axon_aloud(tmp_path):
    with pytest.warns(UserWarning, match="1/4 of its sodium"):
        tree = load(tmp_path, SOMA + DENDRITE).compartments
    assert resting_state(tree)["v"][0] == pytest.approx(-0.07, abs=0.001)


def test_zero_radii_are_mended_aloud(tmp_path):
    lines = [*SOMA, *DENDRITE[:4], "14 3 0 -10 0 0 1", "15 3 0 -100 0 0.5 14", "16 3 0 -160 0 0 15"]
    with pytest.warns(UserWarning, match="2 dendritic points, from line 6"):
        assert area(load(tmp_path, lines).compartments, "basal") == pytest.approx(np.pi * 150)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (["20 3 0 0,5 0 1 15"], "line 10: expected id"),
        (["20 3 0 nan 0 1 15"], "line 10: expected id"),
        (["15 3 0 5 0 1 14"], "line 10: id 15 is on line 7"),
        (["20 3 0 5 0 1 99"], "line 10: point 20 is not connected"),
        (["20 3 0 5 0 1 21", "21 3 0 6 0 1 20"], "line 10: point 20 is not connected"),
        (["20 1 0 5 0 1 15"], "line 10: Found a soma point"),
    ],
)
def test_a_broken_file_is_refused_by_line(tmp_path, extra, words):
    with pytest.raises(ValueError, match=words):
        load(tmp_path, SOMA + DENDRITE + extra)


REAL = [
    "C010398B-P2.CNG",
    "Rbp4-Cre_KL100_Ai14-180747.06.01.01_495335491_m",
    "morph_l5pc_with_axon",
]


@pytest.mark.parametrize("name", REAL)
def test_real_files_keep_their_dendritic_area(name):
    path = shared_file(f"data/morphologies/{name}.swc")
    points = {int(row[0]): row for row in np.loadtxt(path)}
    edges = [(row, points[int(row[6])]) for row in points.values() if row[1] > 2]
    expected = sum(
        np.pi * (a[5] + b[5]) * np.hypot(np.linalg.norm(a[2:5] - b[2:5]), a[5] - b[5])
        for a, b in edges
        if b[1] != 1 and (a[2:5] != b[2:5]).any()
    )
    tree = PyramidalCell(morphology=path).compartments
    assert area(tree, *DENDRITES) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_cells_fire_and_learn(name):
    cell = PyramidalCell(morphology=shared_file(f"data/morphologies/{name}.swc"))
    table = simulate(Pairing(pairs=2), Sparseness(), cell, distance=100 * um).table
    assert table.post_spikes[0] >= 2
    assert table.change_percent[0] > 0


def test_a_traced_cell_runs_and_a_weak_pulse_is_reported(tmp_path):
    cell = load(tmp_path, SOMA + DENDRITE, pulse_amplitude=0.01 * nA)
    with pytest.raises(ValueError, match="raise the cell's pulse_amplitude"):
        simulate(Pairing(delay_to="spike"), Sparseness(), cell)
    spread = {"distance": 120 * um, "placement": "branches"}
    result = simulate(Tetanus(pulses=1, synapses=3), Sparseness(), cell, **spread)
    assert result.synapses.query("time_ms == 0").epsp_mV.nunique() == 3
