import itertools
import json

import numpy as np
import pytest
from brian2 import Hz, ms, mV, pA
from scipy import stats
from scipy.special import logit
from support import command, shared_file

from plasticity import ReleaseSites, Sweeps, compare_quantal, fit_quantal, read_trains
from plasticity.analysis.likelihood import Likelihood
from protocols import Probe, virtual_experiment

SPIKES = np.array([0, 50, 100, 150, 200, 250, 300, 350, 850])
SYNAPSE = ReleaseSites(sites=10, p_release=0.35, q=0.15 * mV, tau_rec=400 * ms)


def record(synapse=SYNAPSE, after=None, sweeps=60, noise=0.05 * mV):
    table = virtual_experiment(
        synapse, after or synapse, probe=Probe(rate=20 * Hz, sweeps=sweeps), noise=noise
    )
    return np.split(table.iloc[:, 3:].to_numpy(copy=True), 2)


def test_the_likelihood_is_the_sum_over_every_history():
    amplitudes, gaps = (
        np.array([[1.9, 0.2, 1.1], [0.8, np.nan, 2.3]]),
        np.array([[20.0, 300], [90, 10]]),
    )
    sites, p, q, tau, noise = 3, 0.4, 0.9, 150, 0.35
    expected = 0
    for sweep, intervals in zip(amplitudes, gaps, strict=True):
        total = 0
        for history in itertools.product(range(sites + 1), repeat=5):
            ready, chance = sites, 1
            for pulse, released in enumerate(history[::2]):
                chance *= stats.binom.pmf(released, ready, p)
                chance *= (
                    1
                    if np.isnan(sweep[pulse])
                    else stats.norm.pdf(sweep[pulse], q * released, noise)
                )
                if pulse == 2 or chance == 0:
                    break
                refilled = history[2 * pulse + 1]
                chance *= stats.binom.pmf(
                    refilled, sites - ready + released, -np.expm1(-intervals[pulse] / tau)
                )
                ready += refilled - released
                if chance == 0:
                    break
            total += chance
        expected += np.log(total)
    likelihood, theta = (
        Likelihood(amplitudes, gaps, sites),
        np.r_[logit(p), np.log([q, tau, noise])],
    )
    value, scores = likelihood(theta)
    assert value == pytest.approx(expected)
    slopes = [
        (likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-6 for h in 1e-6 * np.eye(4)
    ]
    np.testing.assert_allclose(scores.sum(axis=0), slopes, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "noise"),
    [
        ("likelihood", 0.05),
        ("likelihood", None),
        ("formula", 0.05),
        ("monte-carlo", 0.05),
        ("failures", 0.05),
    ],
)
def test_each_method_recovers_a_synapse(method, noise):
    fit = fit_quantal(record(sweeps=100)[0], SPIKES, noise=noise, unit="mV", method=method)
    assert fit.intervals["sites"][0] <= 10 <= fit.intervals["sites"][1] < 16
    found = (fit.p_release, fit.q, fit.tau_rec_ms, fit.noise)
    assert found == pytest.approx((0.35, 0.15, 400, 0.05), rel=0.25)
    np.testing.assert_allclose(fit.pulses.fitted_cv, fit.pulses.cv, rtol=0.3)
    assert not fit.warnings
    assert fit.table.low.isna().tolist() == [False] * 4 + [noise is not None]


@pytest.mark.parametrize("change", [{"sites": 22}, {"p_release": 0.7}, {"q": 0.3 * mV}])
def test_a_change_of_one_parameter_is_attributed_to_it(change):
    recordings = record(after=SYNAPSE.replace(**change))
    table = compare_quantal(
        *(fit_quantal(one, SPIKES, noise=0.05, unit="mV") for one in recordings)
    )
    assert table.parameter[table.change != "not clear"].tolist() == list(change)


def test_inward_currents_convert_to_a_model():
    amplitudes, _ = record(SYNAPSE.replace(q=-15 * pA), noise=5 * pA)
    fit = fit_quantal(amplitudes * pA, SPIKES * ms, noise=5 * pA)
    assert (fit.unit, fit.trains.polarity) == ("pA", -1)
    assert fit.to_model().q / pA == pytest.approx(15, rel=0.1)


def test_bad_recordings_are_called_so():
    amplitudes, _ = record(SYNAPSE.replace(sites=30))
    amplitudes[30:] *= 0.6
    amplitudes[4], amplitudes[8, 2] = 0.01, np.nan
    found = " ".join(fit_quantal(amplitudes, SPIKES, noise=0.05, method="formula").warnings)
    for words in ("left out: 4", "run-down", "from sweep 30", "1 missing", "no known unit"):
        assert words in found
    facilitating, _ = record(SYNAPSE.replace(p_release=0.1, tau_fac=300 * ms))
    fit = fit_quantal(facilitating, SPIKES, noise=0.05, max_sites=40, facilitation=False)
    assert "facilitation" in fit.warnings[0]


def test_sweeps_of_chance_failures_are_kept():
    amplitudes, _ = record(SYNAPSE.replace(sites=2, p_release=0.1))
    assert (amplitudes.sum(axis=1) < 0.03).any()
    assert len(fit_quantal(amplitudes, SPIKES, noise=0.05, max_sites=20).trains.names) == 60


def test_poisson_release_does_not_bound_n():
    random = np.random.default_rng(0)
    fit = fit_quantal(random.poisson(2, 200) + random.normal(0, 0.3, 200), noise=0.3, unit="mV")
    assert fit.intervals["sites"][1] == np.inf and fit.tau_rec_ms is None
    assert "cannot bound N" in fit.warnings[-1]


@pytest.mark.parametrize("sign", [1, -1])
def test_overlapping_responses_are_measured_apart(sign):
    random = np.random.default_rng(0)
    truth, spikes, t = random.uniform(0, 2, (20, 9)), 100 + SPIKES * 0.6, np.arange(12_000) / 10
    since = np.maximum(t - spikes[:, None] - 1.5, 0)
    shapes = np.exp(-since / 25) - np.exp(-since / 2)
    v = -70 + sign * truth @ (shapes / shapes.max()) + random.normal(0, 0.05, (20, len(t)))
    trains = read_trains(Sweeps(v, "10 kHz", "mV"), spikes)
    errors = trains.amplitudes - truth
    assert trains.polarity == sign
    assert abs(errors.mean()) < 0.01
    assert errors.std() == pytest.approx(trains.noise, rel=0.25)


# The first EPSP, and ranges of N, p and τ_rec from rougher readings of the same sweeps.
EPFL = {
    "c1": (1.23, (12, 18), (0.51, 0.56), (280, 350)),
    "c2": (2.74, (32, 39), (0.32, 0.33), (260, 295)),
}


@pytest.mark.parametrize("name", EPFL)
def test_real_paired_recordings(name):
    file = shared_file(f"data/recordings/connection_{name}.h5")
    options = [
        "--spikes",
        ",".join(map(str, [*SPIKES[:-1] + 100, 1000])),
        "--sampling-rate",
        "10 kHz",
        "--unit",
        "V",
    ]
    fit = json.loads(command("quantal", file, *options, "--json", CXX="none").stdout)
    first, *ranges = EPFL[name]
    assert fit["sites"] * fit["p_release"] * fit["q"] == pytest.approx(first, rel=0.05)
    for key, (low, high) in zip(("sites", "p_release", "tau_rec_ms"), ranges, strict=True):
        assert fit[f"{key}_interval"][0] <= high and low <= fit[f"{key}_interval"][1]
    assert fit["warnings"][0].endswith("v0")
    assert any("run-down" in text and "v11" in text for text in fit["warnings"]) == (name == "c1")


def test_a_real_list_of_intervals():
    trains = read_trains(shared_file("data/recordings/100Hz_short_cell1.txt"), unit="A")
    assert (trains.amplitudes.shape, trains.polarity) == ((5, 26), -1)
    assert trains.amplitudes[0, 0] == pytest.approx(198.07, abs=0.01)
    assert trains.times[0, :3].tolist() == [0, 10, 20]
