// Binomial draws that invert the distribution function with one uniform number. Brian2's
// BinomialFunction takes fixed n and p, and is wrong in Cython for p > 0.5.
//
// Each counts the rarer of the two outcomes, whose probability `rare` is at most 1/2.

enum { MOST_FROM_ZERO = 200 };  // with more trials, the mass at 0 may underflow
static const double one_over[] = {RECIPROCALS};

static inline double rarer(double p) { return p > 0.5 ? 1 - p : p; }
static inline int successes(int n, double p, int rare_count) {
    return p > 0.5 ? n - rare_count : rare_count;
}

static inline double mass_at_zero(int n, double rare) {
    double mass = 1, base = 1 - rare;
    for (int bits = n; bits; bits >>= 1, base *= base) mass *= bits & 1 ? base : 1;
    return mass;
}

// The mass at k + 1, divided by the mass at k.
static inline double mass_ratio(int n, double odds, int k) {
    return odds*(n + 1)*one_over[k] - odds;
}

static inline int invert_binomial(int n, double p, double u) {
    const double rare = rarer(p), odds = rare/(1 - rare);
    int k = 0;
    if (n < 8) {
        // Few trials always take seven steps, so that the processor has no exit to guess. The
        // masses past n are 0.
        const double base = 1 - rare, square = base*base;
        const double powers[] = {1, base, square, square*base, square*square};
        double mass = powers[n & 3]*powers[n & 4];
        for (int j = 0; j < 7; mass *= mass_ratio(n, odds, j++)) k += (u -= mass) >= 0;
        k = k < n ? k : n;
    } else if (n <= MOST_FROM_ZERO) {
        double mass = mass_at_zero(n, rare);
        for (u -= mass; u >= 0 && k < n; u -= mass, k++) mass *= mass_ratio(n, odds, k);
    } else {
        // Many trials are searched outwards from the mode.
        int low = k = (int)((n + 1.0)*rare), high = k;
        double down = exp(lgamma(n + 1.0) - lgamma(k + 1.0) - lgamma(n - k + 1.0)
                          + k*log(rare) + (n - k)*log1p(-rare)), up = down;
        for (u -= up; u >= 0 && up + down > 1e-20;) {
            if (down > up) { down *= low/(odds*(n - low + 1)); k = --low; u -= down; }
            else { up *= odds*(n - high)/(high + 1); k = ++high; u -= up; }
        }
        k = k < 0 ? 0 : k > n ? n : k;
    }
    return successes(n, p, k);
}
