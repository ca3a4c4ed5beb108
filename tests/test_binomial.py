"""The tabulated binomial draw of standalone mode, against the distribution and plain inversion."""

import subprocess

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from scipy import stats

from plasticity import ReleaseSites, StatLTSP
from plasticity.synapses.functions import _tabulated_binomial, functions

# Chances whose distribution functions fall on the edges of bins, near them, and far in the tails.
CHANCES = [0.5, 0.25, 0.75, 2.0**-10, 0.5 + 1e-16, 0.42, 0.9, 1e-5, 1e-300, 1 - 1e-16]
PROGRAM = """
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
struct Generator {
    %(engine)s engine;
    double rand() {
        const double high = (uint32_t)engine() >> 5, low = (uint32_t)engine() >> 6;
        return (high*67108864 + low)/9007199254740992.0;
    }
};
namespace brian { Generator _random_generators[1]; }
double _rand(int) { return brian::_random_generators[0].rand(); }
%(support)s
int main() { %(main)s }
"""


def output_of(folder, main, engine="std::mt19937"):
    source = PROGRAM % {"engine": engine, "support": _tabulated_binomial(None), "main": main}
    (folder / "main.cpp").write_text(source)
    flags = ["-O2", "-ffast-math", "-fno-finite-math-only", "-std=c++11"]
    subprocess.run(["c++", *flags, "main.cpp", "-o", "main"], cwd=folder, check=True)
    return subprocess.run([folder / "main"], capture_output=True, check=True).stdout


def test_a_bin_holds_a_count_only_if_all_its_numbers_give_that_count(tmp_path):
    main = f"""
        static BinomialTable table;
        for (double p : {{{", ".join(map(repr, CHANCES))}}})
            for (int n = 0; n <= MOST_FROM_ZERO; n++) {{
                table.fill_row(n, p);
                fwrite(table.bins + n*BINS, 1, BINS, stdout);
            }}
    """
    tables = np.frombuffer(output_of(tmp_path, main), np.uint8).reshape(len(CHANCES), 201, -1)
    edges = np.linspace(0, 1, tables.shape[-1] + 1)
    for p, table in zip(CHANCES, tables.astype(int) - 1, strict=True):
        assert (table >= 0).mean(axis=1).min() > 0.95
        n, bins = np.nonzero(table >= 0)
        rare = n - table[n, bins] if p > 0.5 else table[n, bins]
        below = stats.binom.cdf(np.arange(-1, 201), np.arange(201)[:, None], min(p, 1 - p))
        assert (below[n, rare] <= edges[bins]).all()
        assert (below[n, rare + 1] >= edges[bins + 1]).all()


@pytest.mark.parametrize("engine", ["std::mt19937", "std::mt19937_64", "std::ranlux48_base"])
def test_tables_change_no_draw_and_no_later_number_of_any_generator(tmp_path, engine):
    chances = ", ".join(map(repr, [*CHANCES, 0, 1, -0.1, 1.1]))
    main = f"""
        Generator& generator = brian::_random_generators[0];
        std::mt19937 choose;
        long different = 0;
        for (int run = 0; run < 1500; run++) {{
            const double chances[] = {{{chances}, choose()/4294967296.0}};
            const double p = chances[choose() % (sizeof chances/sizeof(double))];
            const int leasts[] = {{-1, 5, 35, 195, 100000}}, least = leasts[choose() % 5];
            if (run % 7 == 0) generator.engine.seed(run);
            if (run % 11 == 0) generator.engine();  // so that a number straddles a renewal
            int trials[500], counts[500];
            Generator other = generator;
            for (int i = 0; i < 500; i++) {{
                trials[i] = least + choose() % 8;
                counts[i] = draw_by_inversion(trials[i], p, 0);
            }}
            std::swap(generator, other);
            for (int i = 0; i < 500; i++) different += draw_binomial(trials[i], p, 0) != counts[i];
            different += generator.engine != other.engine;
        }}
        printf("%ld", different);
    """
    assert int(output_of(tmp_path, main, engine)) == 0


def untabulated():
    draw = functions()["draw_binomial"]
    for target in list(draw.implementations):
        if not isinstance(target, str):
            del draw.implementations._implementations[target]
    return {"draw_binomial": draw}


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "threads"), [(np.float64, 0), (np.float32, 2)])
def test_tables_change_nothing_in_a_seeded_network(use_target, monkeypatch, dtype, threads):
    # Brian2 warns of any use of OpenMP.
    monkeypatch.setattr(CPPStandaloneDevice, "check_openmp_compatible", lambda *_: None)
    runs = []
    for namespace in ({}, untabulated()):
        use_target("standalone", 1 * ms)
        # Choosing a target again resets the preferences.
        monkeypatch.setitem(b2.prefs, "core.default_float_dtype", dtype)
        monkeypatch.setitem(b2.prefs, "devices.cpp_standalone.openmp_threads", threads)
        b2.seed(3)
        source = b2.PoissonGroup(20, 50 * Hz, name="source")
        cells = b2.NeuronGroup(300, "v : volt", threshold="rand() < 0.01", reset="", name="cells")
        # Synapses that act on nothing are the ones that Brian2 shares among threads.
        fixed = ReleaseSites(sites=5, p_release=0.7).connect(
            source, cells, False, namespace=namespace, name="fixed"
        )
        learning = StatLTSP(q_cv=0.1).connect(source, cells, namespace=namespace, name="learning")
        b2.Network(source, cells, fixed, learning).run(200 * ms)
        assert cells.v[:].dtype == dtype
        runs.append(np.r_[cells.v[:] / mV, fixed.empty_sites[:], learning.released[:]])
    np.testing.assert_array_equal(*runs)
