// Steps one cell under a bound on the error. adaptive.py writes the cell's arrays before this file,
// and its loops after it.
//
// A step spans a whole number of the run's steps, dt. With a span of 1 it is the fixed method's
// backward Euler. A longer one aims at what that many short steps would give, to second order: it
// is the two-step backward differentiation formula, with the gates driven by extrapolated inputs.

// A step may depart this far from the straight line through the one before, in volts. Readings
// within a step are interpolated, with a quarter of that error.
constexpr float tolerance = 2e-5f;
// At the soma the bound is also a share of the largest departure from the start, so that a small
// EPSP is as accurate as a large one. The floor is some ten times the rounding of a voltage.
constexpr double relative_tolerance = 5e-4, least_tolerance = 5e-8;
constexpr double concentration_tolerance = 1e-3;  // relative
constexpr float largest_change = 5e-4f;  // in volts; a gate's rates are nearly linear over so much

struct State : Gates {
    alignas(32) float v[padded], trend[padded];  // a trend is the last step's change for each dt
    double soma;  // v[0] in double precision, because a clamp's current is a tiny difference of it
    alignas(32) double inside[ions][padded], inside_trend[ions][padded];
};

// The linear system for the change in voltage, and the inward current of each ion that has a pool.
alignas(64) static float diagonal[padded], right[padded], inflow[pooled][padded];

static void start_gates(Gates&);
static void blend_gates(Gates&, const Gates& other, float share);
static void move_gates(State&, int span, float seconds);
static void sum_currents(const State& __restrict, float own, float carried);
static void move_pools(State& __restrict, int span, double dt);

template <typename Real>
static void __attribute__((noinline)) copy(Real* to, const double* from, int count) {
    for (int i = 0; i < count; i++) to[i] = from[i];
}
template <typename Real>
static void __attribute__((noinline)) blend(Real* x, const Real* other, int count, float share) {
    for (int i = 0; i < count; i++) x[i] += share*(other[i] - x[i]);
}
template <typename Real>
static inline Real larger(Real a, Real b) { return a > b ? a : b; }

// How far along their trends a gate's inputs are taken, for a step of `decay` time constants. A slow
// gate feels the middle of the step, and a fast one only its end.
static inline float steps_ahead(int span, float decay) {
    if (span == 1) return 0;
    return (span - 1)*(decay < 0.3f ? 0.5f + decay/12 : -1/fast_expm1(-decay) - 1/decay);
}

// The one Euler step that moves a pool as far as `span` short ones would.
static inline double filling_time(int span, double dt, double tau) {
    if (dt >= tau) return tau;
    return span == 1 ? dt : tau*(1 - __builtin_powi(1 - dt/tau, span));
}

// Hines' elimination, which leaves the change in voltage in `right`. The currents between
// compartments enter here, in a form in which nothing cancels.
static void solve(const float* __restrict v) {
    for (int k = size - 2; k >= 0; k--) {
        const Edge edge = edges[k];
        const float d = diagonal[edge.row], r = right[edge.row], gap = v[edge.parent] - v[edge.row];
        const float inverse = 1/(d + edge.axial), share = edge.axial*inverse;
        diagonal[edge.parent] += share*d;
        right[edge.parent] += share*(r - d*gap);
        diagonal[edge.row] = share;
        right[edge.row] = r*inverse + share*gap;
    }
    right[centre] /= diagonal[centre];
    for (int k = 0; k < size - 1; k++) right[edges[k].row] += diagonal[edges[k].row]*right[edges[k].parent];
}

// Synapses in one compartment. A long step takes their conductance to follow a parabola.
struct Site {
    int row, first, last;  // the synapses are from first up to last
    double g = 0, slope = 0, bend = 0;  // as it is, with its differences from step to step
    double expected = 0, expected_slope = 0, expected_bend = 0;
    double strictness = 0;  // the error that a siemens would cause, as a share of the bound
    double v = 0, trend = 0;  // at the end of the cell's step

    // Takes the next conductance, and returns the error of the parabola as a share of the bound.
    double follow(double next) {
        bend = next - g - slope;
        slope = next - g;
        g = next;
        expected += expected_slope += expected_bend;
        return magnitude(g - expected)*strictness;
    }
    double after(int steps) const { return g + steps*(slope + bend*(steps + 1)/2); }
};

struct Cell {
    int left = 0;  // `now` is so many dt ahead of the run
    int span = 1, proposed = 1;
    bool disturbed = false, above_threshold = false;
    Site *first_site = nullptr, *last_site = nullptr;
    double injected = 0, g_clamp = 0, v_clamp = 0, excursion = 0;
    State now, before;

    Cell() {
        start_gates(now);
        copy(now.v, initial_v, padded);
        for (int i = 0; i < padded; i++) now.trend[i] = 0;
        now.soma = initial_v[0];
        for (int ion = 0; ion < ions; ion++) {
            copy(now.inside[ion], initial_inside + ion*padded, padded);
            for (int i = 0; i < padded; i++) now.inside_trend[ion][i] = 0;
        }
    }

    double voltage(int row) const { return (row ? now.v[row] : now.soma) - (double)left*now.trend[row]; }
    double concentration(int ion, int row) const {
        return now.inside[ion][row] - left*now.inside_trend[ion][row];
    }
    double soma_tolerance() const {
        return clipped<double>(relative_tolerance*excursion, least_tolerance, tolerance);
    }

    // Something happened that the step did not foresee, so it ends here and the next is short.
    void cut() {
        if (left) {
            const float share = (float)left/span;
            now.soma = voltage(0);
            blend(now.v, before.v, padded, share);
            now.v[0] = now.soma;
            blend_gates(now, before, share);
            for (int ion = 0; ion < ions; ion++) blend(now.inside[ion], before.inside[ion], padded, share);
        }
        left = 0;
        proposed = 1;
        disturbed = false;
    }

    // Takes a step of `steps` dt, and returns its error as a share of the bound.
    float attempt(int steps, double dt) {
        const float k = steps, lean = (k - 1)/(k + span);
        move_gates(now, steps, steps*dt);
        sum_currents(now, (1 + lean)/(k*dt), lean/dt);
        for (Site* site = first_site; site < last_site; site++) {
            const float g = site->after(steps - 1);
            diagonal[site->row] += g;
            right[site->row] -= g*now.v[site->row];
        }
        diagonal[0] += g_clamp;
        right[0] += injected + g_clamp*(v_clamp - now.soma);
        float error = pooled ? fill_pools(steps, dt) : 0;
        solve(now.v);

        error = larger<float>(error, magnitude(right[0] - k*now.trend[0])/soma_tolerance());
        now.soma += right[0];
        // As integers, floats that are not negative keep their order, and their maximum vectorises.
        int departure = 0, change = 0;
        for (int i = 0; i < padded; i++) {
            departure = larger(departure, bits_of(magnitude(right[i] - k*now.trend[i])));
            change = larger(change, bits_of(magnitude(right[i])));
            now.v[i] += right[i];
            now.trend[i] = right[i]*(1/k);
        }
        now.v[0] = now.soma;
        error = larger(error, float_of(departure)/tolerance)*k/(k + span);
        const float stride = float_of(change)/largest_change;
        return larger(error, stride*stride);
    }

    float fill_pools(int steps, double dt) {
        alignas(64) static double earlier[ions][padded];
        __builtin_memcpy(earlier, now.inside, sizeof earlier);
        move_pools(now, steps, dt);
        int departure = 0;
        for (int ion = 0; ion < ions; ion++)
            for (int i = 0; i < padded; i++) {
                const double change = now.inside[ion][i] - earlier[ion][i];
                const float off = change - steps*now.inside_trend[ion][i];
                departure = larger(departure, bits_of(magnitude(off)/((float)earlier[ion][i] + 1e-9f)));
                now.inside_trend[ion][i] = change*(1./steps);
            }
        return float_of(departure)/concentration_tolerance;
    }

    // Takes the longest step that keeps to the bound, and returns whether the cell has fired.
    // `missed` is how far the conductances strayed during the last one, as a share of their bound.
    bool step(double dt, double missed) {
        const auto scaled = [](int steps, float error) {
            return larger(1, (int)(steps*0.9f/__builtin_sqrtf(error > 0.1f ? error : 0.1f)));
        };
        int steps = proposed;
        if (steps > 1 && missed > 0.1 && scaled(span, missed) < steps) steps = scaled(span, missed);
        if (steps > 1) before = now;
        float error;
        while (true) {
            error = attempt(steps, dt);
            if (steps == 1) break;
            // A spike is timed by a short step. NaN fails both tests, and ends in a short step too.
            const bool crossed = (now.soma > threshold) != above_threshold;
            if (error <= 1.5f && !crossed) break;
            now = before;
            steps = error > 4 && error < 1e9f ? scaled(steps, error) : steps/2;
        }
        left = span = steps;
        // The formula is stable only while a step is at most 2.4 times as long as the last.
        const int longest = larger(1, (int)(longest_step/dt < 1e6 ? longest_step/dt : 1e6));
        proposed = clipped(scaled(steps, error), 1, 2*steps < longest ? 2*steps : longest);

        excursion = larger(excursion, magnitude(now.soma - initial_v[0]));
        const double strictness = 1/soma_tolerance();
        for (Site* site = first_site; site < last_site; site++) {
            site->v = site->row ? now.v[site->row] : now.soma;
            site->trend = now.trend[site->row];
            site->expected = site->g;
            site->expected_slope = site->slope;
            site->expected_bend = site->bend;
            site->strictness = strictness*input_resistance[site->row]*larger(magnitude(site->v), 0.01);
        }
        const bool was_above = above_threshold;
        above_threshold = now.soma > threshold;
        return above_threshold && !was_above;
    }
};
