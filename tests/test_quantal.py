import itertools
import json
import sys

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


def draw(sites, p, noise, shape, scatter=0):
    """Responses of a synapse that does not depress, with a q of 20."""
    random = np.random.default_rng(0)
    counts = random.binomial(sites, p, shape)
    return random.normal(20 * counts, np.sqrt(noise**2 + counts * (20 * scatter) ** 2))


@pytest.mark.parametrize("tau_fac", [[], [80]])
@pytest.mark.parametrize("shared", [False, True])
def test_the_likelihood_is_the_sum_over_every_history(tau_fac, shared):
    amplitudes, gaps = (
        np.array([[1.9, 0.2, 1.1], [0.8, np.nan, 2.3], [0.1, 1.7, 0.9]]),
        np.array([[20.0, 300], [90, 10], [40, 60]])[: 1 if shared else 3],
    )
    sites, p, q, tau, noise = 3, 0.4, 0.9, 150, 0.35
    expected = 0
    for sweep, intervals in zip(amplitudes, itertools.cycle(gaps)):
        total = 0
        for history in itertools.product(range(sites + 1), repeat=5):
            ready, chance, use = sites, 1, p
            for pulse, released in enumerate(history[::2]):
                chance *= stats.binom.pmf(released, ready, use)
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
                if tau_fac:
                    use = p + use * (1 - p) * np.exp(-intervals[pulse] / tau_fac[0])
                if chance == 0:
                    break
            total += chance
        expected += np.log(total)
    likelihood, theta = (
        Likelihood(amplitudes, gaps, sites),
        np.r_[logit(p), np.log([q, tau, noise, *tau_fac])],
    )
    value, scores = likelihood(theta)
    assert value == pytest.approx(expected)
    slopes = [
        (likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-6
        for h in 1e-6 * np.eye(len(theta))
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


@pytest.mark.parametrize("noise", [2, None])
@pytest.mark.parametrize("spikes", [[0, 50, 100], [0]])
def test_sharp_peaks_without_depression_give_q_and_no_fraction_of_it(spikes, noise):
    fit = fit_quantal(draw(10, 0.5, 2, (60 // len(spikes), len(spikes))), spikes, noise=noise)
    assert 19.5 < fit.intervals["q"][0] < fit.intervals["q"][1] < 20.5
    assert fit.intervals["sites"][0] <= 10 <= fit.intervals["sites"][1]
    if len(spikes) > 1:
        assert fit.intervals["tau_rec_ms"][0] == 0 and "no depression" in fit.warnings[-1]


def test_quanta_of_many_sizes_are_not_taken_for_smaller_ones():
    fit = fit_quantal(draw(6, 0.5, 1, 300, scatter=0.3), noise=1, unit="pA")
    assert fit.q == pytest.approx(20, rel=0.3) and "lack the quantal peaks" in fit.warnings[0]


def test_an_interval_covers_separate_optima():
    # These are 4, 5 and 6 quanta of 25, or nearly 5, 6 and 7 of 21.
    fit = fit_quantal(np.tile([102.6, 125.5, 125.5, 148.4], 3), noise=2.5, unit="pA")
    assert fit.intervals["q"][0] < 21 and fit.intervals["q"][1] > 25
    assert any("separate optima" in warning for warning in fit.warnings)


def test_intervals_end_where_a_grid_of_the_likelihood_falls_to_the_level():
    responses = draw(6, 0.6, 12, 150)
    fit = fit_quantal(responses, noise=12, max_sites=12)
    sites, p, q = np.arange(1, 13), np.linspace(0.15, 0.95, 161), np.linspace(10, 35, 251)
    counts = np.arange(13)
    peaks = stats.norm.pdf(responses, (q[:, None] * counts)[..., None], 12)
    grid = np.array(
        [np.log(stats.binom.pmf(counts, n, p[:, None]) @ peaks + 1e-300).sum(axis=2) for n in sites]
    )
    inside = np.nonzero(grid > grid.max() - 1.95)
    assert fit.intervals["sites"][0] == sites[inside[0]].min()
    for name, values in (("q", q[inside[1]]), ("p_release", p[inside[2]])):
        assert fit.intervals[name] == pytest.approx((values.min(), values.max()), rel=0.02)


def test_facilitation_is_found_and_reaches_every_result():
    synapse = SYNAPSE.replace(p_release=0.15, tau_fac=300 * ms)
    fit, later = (
        fit_quantal(one, SPIKES, noise=0.05, unit="mV")
        for one in record(synapse, synapse.replace(tau_fac=40 * ms), sweeps=100)
    )
    assert (fit.sites, fit.p_release, fit.q) == pytest.approx((10, 0.15, 0.15), rel=0.35)
    assert 100 < fit.intervals["tau_fac_ms"][0] < 300 < fit.intervals["tau_fac_ms"][1] < 1000
    assert fit.to_dict()["tau_fac_ms_interval"] == fit.table.iloc[-1][["low", "high"]].tolist()
    assert fit.to_model().tau_fac / ms == pytest.approx(fit.tau_fac_ms)
    assert (abs(fit.pulses.fitted_mean - fit.pulses["mean"]) < 3 * fit.pulses["sem"]).all()
    assert compare_quantal(fit, later).set_index("parameter").change["tau_fac_ms"] == "decreased"
    assert "τ_fac" in " ".join(fit.plot()[0].get_legend_handles_labels()[1])


def test_a_hint_of_facilitation_widens_the_intervals_and_leaves_the_estimates():
    file, spikes = shared_file("data/recordings/connection_c2.h5"), [*SPIKES[:-1] + 100, 1000]
    trains = read_trains(file, spikes, sampling_rate="10 kHz", unit="V")
    chosen, plain, richer = (fit_quantal(trains, facilitation=one) for one in (None, False, True))
    assert (chosen.sites, chosen.tau_fac_ms) == (plain.sites, None)
    assert chosen.intervals["sites"] == (richer.intervals["sites"][0], plain.intervals["sites"][1])
    assert any("hint at facilitation" in warning for warning in chosen.warnings)


def test_facilitation_is_refused_where_it_cannot_be_fitted():
    with pytest.raises(ValueError, match="formula does not fit facilitation"):
        fit_quantal(draw(5, 0.5, 2, (20, 3)), [0, 50, 100], method="formula", facilitation=True)
    with pytest.raises(ValueError, match="single pulses"):
        fit_quantal(draw(5, 0.5, 2, 20), facilitation=True)


def test_warnings_come_before_the_fit_and_progress_during_it(monkeypatch, capsys):
    monkeypatch.setattr("plasticity._progress._SECONDS_BETWEEN_LINES", 0)
    options = {"noise": 2, "on_warning": lambda text: print(text, file=sys.stderr)}
    fit_quantal(draw(5, 0.5, 2, (10, 3)), [0, 50, 100], **options)
    lines = capsys.readouterr().err.splitlines()
    assert "only 10 sweeps" in lines[0] and lines[2].startswith("Fitting")
    fit_quantal(draw(5, 0.5, 2, (10, 3)), [0, 50, 100], noise=2, progress=False)
    assert not capsys.readouterr().err


def test_the_command_warns_on_standard_error_and_fits_facilitation_on_request(tmp_path):
    np.savetxt(file := tmp_path / "trains.csv", draw(5, 0.5, 2, (10, 3)), delimiter=",")
    options = ["--spikes", "0,50,100", "--noise", "2", "--facilitation", "--json"]
    result = command("quantal", file, *options)
    assert "only 10 sweeps" in result.stderr
    assert json.loads(result.stdout)["tau_fac_ms_interval"][0] == 0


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
