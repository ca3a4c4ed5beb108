import time
import warnings

import h5py
import morphio
import numpy as np
import pytest
from brian2 import nA, um
from support import shared_file

from neurons import PyramidalCell
from neurons.morphology.compartments import DENDRITES
from neurons.morphology.cutting import cut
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


def load(folder, lines, **fields):
    (folder / "cell.swc").write_text("\n".join(lines))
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
@pytest.mark.filterwarnings("ignore:.*all are axon")
def test_other_spellings_give_the_same_cell(tmp_path, lines, encoding):
    clean = shape(tmp_path, SOMA + DENDRITE)
    (tmp_path / "cell.swc").write_bytes("\r\n".join(lines).encode(encoding))
    tree = cut(tmp_path / "cell.swc", 1.5, 0.01)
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
        (["20 3 0 5 0 1 21", "21 3 0 6 0 1 21"], "line 11: .* form a loop"),
        (["20 3 0 5 0 1 99"], "its parent 99 is not in the file"),
        (["20 1 0 5 0 1 15"], "line 10: Found a soma point"),
        (["20 1 90 0 0 8 -1"], "soma is in 2 separate parts"),
        (["20 3 90 0 0 1 -1", "21 3 500 0 0 1 20"], "line 10: .* nor is 36% of the dendrites"),
        (["20 3 0 1e39 0 1 15"], "line 10: expected id"),
        (["20 3 0 9e6 0 0.5 15"], "needs over 100,000 compartments"),
        (["20 3 0 5"], "line 10: expected id"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*so it is a sphere")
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


def shape(folder, content, name="cell.swc"):
    (folder / name).write_text(content if isinstance(content, str) else "\n".join(content))
    return cut(folder / name, 1.5, 0.01)


def square_um(tree, *regions):
    return tree.area[np.isin(tree.region, regions)].sum() * 1e12


def frustum(length, near, far):
    return np.pi * (near + far) * np.hypot(length, near - far)


def soma(points, parents=None):
    parents = parents or [-1, *range(1, len(points))]
    return [
        f"{n + 1} 1 {' '.join(map(str, point))} {parent}"
        for n, (point, parent) in enumerate(zip(points, parents, strict=True))
    ]


def ring(radius, z=0, count=12, pen=0.1):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return [(radius * np.cos(a), radius * np.sin(a), z, pen) for a in angles]


def on_axis(*pairs):
    return [(0, y, 0, radius) for y, radius in pairs]


BALL = 4 * np.pi * 100
SLICES = [*ring(6, -8), *ring(10), *ring(6, 8)]
STACKED = 2 * frustum(8, 6, 10) + 2 * np.pi * 36
STICK = ["100 4 0 10 0 1 1", "101 4 0 110 0 1 100"]
SOMAS = {
    "poles in a chain": (soma(on_axis((0, 10), (-10, 10), (10, 10))), BALL),
    "poles without radius": (soma(on_axis((0, 10), (-10, 0), (10, 0)), [-1, 1, 1]), BALL),
    "three roots": (soma(on_axis((0, 10), (-10, 10), (10, 10)), [-1, -1, -1]), BALL),
    "three, long": (soma(on_axis((0, 8), (-15, 8), (15, 8)), [-1, 1, 1]), frustum(30, 8, 8)),
    "three, tapered": (soma(on_axis((0, 9), (-9, 3), (9, 3)), [-1, 1, 1]), 2 * frustum(9, 9, 3)),
    "three around": (soma(ring(10, count=3)), BALL),
    "one place twice": (soma(on_axis((0, 10), (0, 10))), BALL),
    "a thin disc": (soma(on_axis((0, 10), (1, 10))), BALL),
    "two arms": (
        soma(on_axis((0, 8), (-5, 8), (-10, 8), (10, 8), (20, 8)), [-1, 1, 2, 1, 4]),
        frustum(30, 8, 8),
    ),
    "branched": (
        soma([*on_axis((0, 8), (12, 5), (-9, 6)), (14, 0, 0, 4)], [-1, 1, 1, 1]),
        frustum(12, 8, 5) + frustum(9, 8, 6) + frustum(14, 8, 4),
    ),
    "outline from its middle": (soma(ring(10, count=6), [2, 3, -1, 3, 4, 5]), BALL),
    "outline on a hub": (soma([(0, 0, 0, 10), *ring(10)], [-1] + [1] * 12), BALL),
    "outline in two depths": (
        soma([(x, y, 0.5 * (n < 6), r) for n, (x, y, _, r) in enumerate(ring(10))]),
        4 * np.pi * (100 + 0.25**2),
    ),
    "outlines in one chain": (soma(SLICES), STACKED),
    "outlines apart": (soma(SLICES, [n if n % 12 else -1 for n in range(36)]), STACKED),
    "outlines close in depth": (soma([*ring(10), *ring(9, 1)]), BALL),
}


@pytest.mark.parametrize("name", SOMAS)
@pytest.mark.filterwarnings("ignore:.*the soma's")
def test_a_soma_has_its_area_however_it_is_drawn(tmp_path, name):
    lines, expected = SOMAS[name]
    assert shape(tmp_path, lines + STICK).area[0] * 1e12 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("extra", "added", "words"),
    [
        (["20 3 10 -1 0 0.5 16", "21 3 10 -300 0 0.5 20"], 300, "hang on the axon.*line 10"),
        (["20 3 -410 0 0 0.5 1"], 400, "one point are kept.*line 10"),
        (["20 3 -4 0 0 0.5 1"], 0, "one point inside the soma"),
        (["20 0 0 -200 0 0.5 15", "21 12 0 -210 0 0.5 20"], 50, "unknown type 0, 12"),
        (["20 3 -11 0 0 0.5 -1", "21 3 -61 0 0 0.5 20"], 50, "beside the soma are joined"),
        (["20 3 -90 0 0 0.5 -1", "21 3 -99 0 0 0.5 20"], 0, "left out.*9 µm of dendrite"),
        (["20 2 -90 0 0 0.5 77", "21 2 -99 0 0 0.5 20"], 0, "left out.*all are axon"),
        (["20 3 -90 0 0 0.5 1", "21 3 -99 0 0 0.5 20"], 9, "80 µm outside the soma"),
    ],
)
def test_nothing_is_mended_or_dropped_without_a_word(tmp_path, extra, added, words):
    with pytest.warns(UserWarning, match=words):
        tree = load(tmp_path, SOMA + DENDRITE + extra).compartments
    assert area(tree, "basal") == pytest.approx(np.pi * (150 + added))


@pytest.mark.parametrize(
    ("name", "body", "dendrites"),
    [
        ("dendrite_on_axon.swc", BALL, 901),
        ("soma_two_arms.swc", frustum(30, 8, 8), None),
        ("stem_of_one_point.swc", BALL, 700),
        ("root_in_dendrite.swc", BALL, 900),
        ("small.asc", BALL, 900),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are kept")
def test_the_cases_that_once_went_wrong(name, body, dendrites):
    tree = PyramidalCell(morphology=shared_file(f"cases/protocols/{name}")).compartments
    expected = frustum(dendrites, 1, 1) if dendrites else frustum(600, 1.5, 1) + frustum(300, 1, 1)
    assert [area(tree, "soma"), area(tree, *DENDRITES)] == pytest.approx([body, expected])


def random_cell(random):
    """Rows of type, x, y, z and radius, and the edges between them."""
    lines = list(SOMAS.values())[random.choice([0, 3, 8, 9, 10, 11, 13])][0]
    table = np.array([line.split() for line in lines], float)
    points = [list(row[1:6]) for row in table]
    edges = [(n, int(row[6]) - 1) for n, row in enumerate(table) if row[6] > 0]
    for kind in (4, 3, 3, 2):
        edges.append((stem := len(points), random.integers(len(table))))
        points.append([kind, *random.normal(0, 4, 3), 1.5])
        for _ in range(12):
            parent = random.integers(stem, len(points)) if random.random() < 0.4 else -1
            edges.append((len(points), parent % len(points)))
            place = points[parent][1:4] + random.normal(0, 20, 3)
            points.append([kind, *place, random.uniform(0.3, 1.5)])
    return np.array(points), edges


def written(points, edges, root, ids, order):
    parents, queue = {root: -1}, [root]
    for here in queue:
        for other in (a + b - here for a, b in edges if here in (a, b)):
            if other not in parents:
                parents[other] = ids[here]
                queue.append(other)
    return [f"{ids[n]} {' '.join(map(str, points[n]))} {parents[n]}" for n in order]


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.filterwarnings("ignore:.*the soma's")
def test_renumbering_reordering_and_rerooting_change_nothing(tmp_path, seed):
    random = np.random.default_rng(seed)
    points, edges = random_cell(random)
    count = len(points)

    def read(root, ids, order):
        tree = shape(tmp_path, written(points, edges, root, ids, order))
        numbers = np.column_stack(
            [tree.distance, tree.area, tree.axial, tree.length, tree.distance[tree.parent]]
        )
        numbers[0, -1] = 0
        rows, sites = np.lexsort(numbers.T[::-1]), [tree.rows_by_id[key] for key in ids]
        return tree, numbers[[*rows, *sites]], tree.region[[*rows, *sites]]

    tree, numbers, regions = read(0, range(1, count + 1), range(count))
    for kind, names in {2: ["axon"], 3: ["basal"], 4: ["trunk", "apical"]}.items():
        pairs = [(points[a], points[b]) for a, b in edges if points[a, 0] == points[b, 0] == kind]
        expected = sum(frustum(np.linalg.norm(a[1:4] - b[1:4]), a[4], b[4]) for a, b in pairs)
        assert square_um(tree, *names) == pytest.approx(expected, rel=1e-5)
    for _ in range(3):
        ids, order = random.permutation(5 * count)[:count], random.permutation(count)
        _, other_numbers, other_regions = read(random.integers(count), ids, order)
        np.testing.assert_allclose(other_numbers, numbers, rtol=1e-9)
        assert list(other_regions) == list(regions)


def outline(points, head='"CellBody" (CellBody)'):
    return f"({head}\n" + "".join("({} {} {} {}) ; (a note\n".format(*x) for x in points) + ")\n"


NEURITES = """((Color Red) (Apical) (0 10 0 3) (0 110 0 3)
  ((0 110 0 3) (0 410 0 2) Normal | (0 110 0 3) (150 110 0 1) Normal))
((Dendrite) (0 -10 0 1) (0 -160 0 1) (Cross (Name "a :-)") (5 5 5 1)))
((Axon) (10 0 0 1) (900 0 0 1))
"""


@pytest.mark.parametrize("name", ["cell.ASC", "cell.h5", "cell.hdf5"])
def test_every_format_gives_the_same_cell(tmp_path, name):
    (tmp_path / "cell.ASC").write_text(outline(ring(10)) + NEURITES)
    morphio.mut.Morphology(str(tmp_path / "cell.ASC")).write(str(tmp_path / "cell.h5"))
    (tmp_path / "cell.hdf5").write_bytes((tmp_path / "cell.h5").read_bytes())
    clean = load(tmp_path, SOMA + DENDRITE).compartments
    tree = PyramidalCell(morphology=tmp_path / name).compartments
    for column in ("parent", "capacitance", "axial", "distance"):
        np.testing.assert_allclose(getattr(tree, column), getattr(clean, column), rtol=1e-6)
    assert square_um(cut(tmp_path / name, 1.5, 0.01), "axon") == pytest.approx(np.pi * 890)


@pytest.mark.parametrize(
    ("body", "expected", "words"),
    [
        (outline(ring(6, -8)) + outline(ring(10)) + outline(ring(6, 8)), STACKED, "3 outlines"),
        (outline(ring(10), '"Soma" (Closed)') + outline(ring(900), '"Pia" (Closed)'), BALL, ""),
        (outline([(0, 0, 0, 20)]), BALL, ""),
        (outline(ring(10)) + "((Color Red) (0 1 0 1) (0 50 0 1))", BALL, "not marked Dendrite"),
    ],
    ids=["stack", "named", "one point", "untyped tree"],
)
def test_neurolucida_somas(tmp_path, body, expected, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        tree = shape(tmp_path, body + NEURITES, "cell.asc")
    assert tree.area[0] * 1e12 == pytest.approx(expected)
    assert [words in str(x.message) for x in caught] == [True] * bool(words)


def refused(path, words):
    start = time.process_time()
    with pytest.raises(ValueError, match=words) as error:
        PyramidalCell(morphology=path)
    assert path.name in str(error.value) and "\n" not in str(error.value)
    assert time.process_time() - start < 5


BROKEN = {
    "empty.swc": ("", "has no soma"),
    "ball.swc": (SOMA[0], "has no dendrite"),
    "huge.swc": ("1\n" * 1_000_001, "over 1,000,000 points"),
    "headless.asc": (NEURITES, "has no soma"),
    "cut.asc": (outline(ring(10)) + NEURITES[:-9], "line 18: this bracket is never closed"),
    "word.asc": (outline(ring(10)) + NEURITES.replace("410", "x"), "line 16"),
    "deep.asc": ("(" * 100_000, "nested over 1000 deep"),
    "text.h5": ("1 1 0 0 0 10 -1", "not an HDF5 file"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_file_gets_one_line_quickly(tmp_path, name):
    (tmp_path / name).write_text(BROKEN[name][0])
    refused(tmp_path / name, BROKEN[name][1])


@pytest.mark.parametrize(
    ("structure", "count", "words"),
    [
        ([[0, 1, -1], [3, 3, 2], [5, 3, 1]], 7, "form a loop"),
        ([[0, 1, -1], [3, 3, 0], [5, 3, 9]], 7, "section 2 has a parent that is not"),
        ([[0, 1, -1], [3, 3, 0], [50, 3, 1]], 7, "section 2 has no points"),
        ([[0, 1, -1]], 10**10, "over 1,000,000 points"),
        ([0, 1, -1], 7, "lacks the table 'structure'"),
    ],
)
def test_a_broken_hdf5_file_gets_one_line_quickly(tmp_path, structure, count, words):
    with h5py.File(tmp_path / "cell.h5", "w") as file:
        points = file.create_dataset("points", (count, 4), "f4", chunks=(7, 4))
        points[:7] = [*ring(10, count=3), *on_axis((10, 1), (20, 1), (20, 1), (30, 1))]
        file["structure"] = np.array(structure, "i4")
    refused(tmp_path / "cell.h5", words)
