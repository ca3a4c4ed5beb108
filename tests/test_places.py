import numpy as np
import pytest
from brian2 import Cylinder, Section, Soma, ms, um
from matplotlib import pyplot
from support import shared_file

from neurons import PyramidalCell
from neurons.cells.cell import Cell
from neurons.morphology.cutting import cut
from neurons.morphology.places import find_rows, usual_distance

pytestmark = pytest.mark.filterwarnings("ignore:.*too small to rest")

SWC = """1 1 0 0 0 10 -1
10 4 0 10 0 1.5 1
11 4 0 110 0 1.5 10
12 4 0 410 0 1 11
13 4 150 110 0 0.5 11
14 3 0 -10 0 0.5 1
15 3 0 -50 0 0.5 14
16 3 0 -170 0 0.5 15
17 3 -60 -50 0 0.5 15
18 2 10 0 0 0.5 1
19 2 900 0 0 0.5 18
"""


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    path = tmp_path_factory.mktemp("traced") / "cell.swc"
    path.write_text(SWC)
    yield PyramidalCell(morphology=path)
    pyplot.close("all")


def find(tree, distance=None, placement="trunk", site=None):
    metres = None if distance is None else distance * 1e-6
    return find_rows(tree, distance=metres, placement=placement, site=site)


def test_a_basal_place_is_on_the_longest_basal_path(traced):
    tree = traced.compartments
    for distance in range(5, 161, 5):
        (row,) = find(tree, distance, "basal")
        assert tree.area[row] > 0
        assert abs(tree.distance[row] - distance * 1e-6) <= tree.length[row] / 2 + 3e-6
        assert tree.position[row] == pytest.approx([0, -10e-6 - tree.distance[row], 0])
    assert find(tree, 0, "basal") == [0]
    assert usual_distance(tree, "basal") == pytest.approx(80e-6)
    assert usual_distance(tree, "trunk") == 200e-6


def test_a_site_is_the_compartment_that_holds_the_point(traced):
    for tree in (traced.compartments, cut(traced.morphology, 1.5, 0.01)):
        for site, _, *place, _, _ in np.loadtxt(SWC.splitlines()[:9]):
            (row,) = find(tree, site=int(site))
            assert tree.area[row] > 0
            gap = np.linalg.norm(tree.position[row] * 1e6 - place)
            assert gap == pytest.approx(tree.length[row] * 1e6 / 2)


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ({"distance": 161, "placement": "basal"}, "at most 160 um, the tip of this cell's longest"),
        ({"distance": 401}, "at most 400 um, the tip of this cell's apical trunk"),
        ({"distance": 401, "placement": "branches"}, "the longest ends at 400 um"),
        ({"site": 19}, "no site 19: it has 9, with ids from 1 to 17"),
        ({"site": 12, "distance": 10}, "either site or distance"),
        ({"placement": "tuft"}, "placement must be"),
    ],
)
def test_a_place_that_the_cell_lacks_is_refused(traced, place, words):
    with pytest.raises(ValueError, match=words):
        find(traced.compartments, **place)


def test_the_built_in_basal_lumps_are_shells_of_the_reconstruction():
    whole = PyramidalCell(morphology=shared_file("data/morphologies/mainen1995_compartments.csv"))
    whole, tree = whole.compartments, PyramidalCell().compartments
    basal = whole.region == "basal"
    for start in range(0, 250, 50):
        (row,) = find(tree, start + 25, "basal")
        assert tree.distance[row] == pytest.approx((start + 25) * 1e-6)
        inner = whole.area[basal & (whole.distance < (start + 50) * 1e-6)].sum()
        lumps = tree.area[(tree.region == "basal") & (tree.distance <= tree.distance[row])].sum()
        assert lumps == pytest.approx(inner, rel=0.06)


def forked():
    shape = Soma(20 * um)
    shape.axon = Cylinder(diameter=1 * um, length=900 * um, n=3)
    shape.short = Cylinder(diameter=1 * um, length=80 * um, n=2)
    shape.long = Section(diameter=[4, 3, 2] * um, length=[100, 100] * um, n=2)
    shape.long.L = Cylinder(diameter=1 * um, length=30 * um, n=1)
    shape.long.R = Cylinder(diameter=1 * um, length=50 * um, n=1)
    return shape


def test_a_brian2_morphology_keeps_its_compartments():
    tree = cut(forked(), 1.5, 0.01)
    rows = [tree.rows_by_id[index] for index in range(10)]
    regions = ["soma", *["axon"] * 3, "basal", "basal", "trunk", "trunk", "apical", "trunk"]
    assert list(tree.region[rows]) == regions
    assert tree.distance[rows] * 1e6 == pytest.approx([0, 150, 450, 750, 20, 60, 50, 150, 215, 225])
    assert tree.area[rows[6]] * 1e12 == pytest.approx(np.pi * 3.5 * np.hypot(100, 0.5))
    # From the soma to the middle of R: a cone, and half of a cylinder.
    ohms = 1.5e6 * 4 / np.pi * (200 / (4 * 2) + 25 / 1)
    assert np.sum(1 / tree.axial[tree.region == "trunk"]) == pytest.approx(ohms)


def test_a_named_apical_dendrite_is_the_trunk_even_if_short():
    shape = forked()
    shape.apical = Cylinder(diameter=1 * um, length=60 * um, n=3)
    tree = cut(shape, 1.5, 0.01)
    assert tree.tip == pytest.approx(60e-6)
    assert tree.distance[find(tree)] == pytest.approx([30e-6])
    assert tree.distance[find(tree, 250, "basal")] == pytest.approx([225e-6])


def test_a_ball_has_only_its_soma():
    tree = cut(Soma(20 * um), 1.5, 0.01)
    for placement in ("trunk", "branches", "basal"):
        assert list(find(tree, placement=placement)) == [0]
    with pytest.raises(ValueError, match="no apical trunk .*its regions are soma"):
        find(tree, 50)


def marks(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def test_the_plot_marks_the_places_that_would_be_simulated(traced):
    ax = traced.plot(distance=[50, 300] * um)
    assert marks(ax, "synapses") == pytest.approx(np.array([[0, 60], [0, 310]]), abs=10)
    assert len(marks(ax, "recording sites")) == 3
    assert len(marks(traced.plot(distance=120 * um, placement="branches"), "synapses")) == 3
    assert marks(traced.plot(site=13), "synapses")[0] == pytest.approx([150, 110], abs=20)
    ax = pyplot.subplots()[1]
    assert PyramidalCell().plot(ax=ax) is ax
    assert marks(ax, "synapses")[0] == pytest.approx([0, 200])
    with pytest.raises(ValueError, match="distance must be"):
        traced.plot(distance=5 * ms)


def test_a_ball_is_drawn():
    class Ball(Cell):
        compartments = cut(Soma(20 * um), 1.5, 0.01)

    assert marks(Ball().plot(), "synapses").tolist() == [[0, 0]]
    pyplot.close("all")
