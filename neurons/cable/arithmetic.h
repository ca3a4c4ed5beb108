// The functions that a channel's equations call, written so that loops over them vectorise.

template <typename To, typename From>
static inline To same_bits(From x) {
    To y;
    __builtin_memcpy(&y, &x, sizeof y);
    return y;
}
static inline int bits_of(float x) { return same_bits<int>(x); }
static inline float float_of(int bits) { return same_bits<float>(bits); }
template <typename T>
static inline T smaller(T a, T b) {
    return a < b ? a : b;
}
template <typename T>
static inline T larger(T a, T b) {
    return a > b ? a : b;
}

// These limit x, and its size. Floats of one sign keep their order as integers, whose minimum is a
// single instruction; with a comparison of floats, the compiler would compute all that follows
// twice.
static inline float at_most(float x, float limit) {
    return float_of(smaller(bits_of(x), bits_of(limit)));
}
static inline double at_most(double x, double limit) { return smaller(x, limit); }
static inline float within(float x, float limit) {
    return float_of(smaller<unsigned>(bits_of(at_most(x, limit)), bits_of(-limit)));
}

// A call to the library's exp would keep a loop from vectorising, so exp(x) is taken as
// 2^k·(1 + p), with p a polynomial. Single precision doubles the lanes and leaves six digits.
static inline float split_exp(float x, float& p) {
    x = within(x, 83);
    // With 2^23 added, the biased exponent is rounded into the lowest bits.
    const unsigned rounded = bits_of(x * 1.44269504f + (0x1p23f + 127));
    const float f = x * 1.44269504f - (float)(int)(rounded - bits_of(0x1p23f + 127)), s = f * f;
    p = f * ((0.693147181f + 0.240226507f * f) + s * ((0.0555032721f + 0.00961805668f * f) +
                                                      s * (0.00134004282f + 0.000154614447f * f)));
    return float_of(rounded << 23);
}
static inline float fast_exp(float x) {
    float p, two_to_k = split_exp(x, p);
    return two_to_k * p + two_to_k;
}
static inline float fast_expm1(float x) {
    float p, two_to_k = split_exp(x, p);
#ifdef __FMA__
    return __builtin_fmaf(two_to_k, p, two_to_k - 1);  // fused by hand, or fast math cancels digits
#else
    return two_to_k == 1 ? p : two_to_k * (1 + p) - 1;
#endif
}
// x is 2^k·m with m near 1, where the series of log((1 + s)/(1 − s)) converges fast.
static inline float fast_log(float x) {
    const int k = (bits_of(x) - 0x3f3504f3) >> 23;
    const float m = float_of(bits_of(x) - k * (1 << 23));
    const float s = (m - 1) / (m + 1), q = s * s;
    return k * 0.693147181f +
           2 * s * (1 + q * (1 / 3.f + q * (1 / 5.f + q * (1 / 7.f + q * (1 / 9.f)))));
}
// The same in double precision, to the last digit or two. Beyond its range exp is 0 or infinite.
static inline double split_exp(double x, double& p) {
    x = x < -709.1 ? -709.1 : x > 709.8 ? 709.8 : x;
    const unsigned long long power =
        same_bits<unsigned long long>(x * 1.4426950408889634 + (0x1p52 + 1023)) << 52;
    // AVX2 cannot convert a long integer, so the exponent is put into the digits of 2048.
    const double k =
        same_bits<double>(power >> 11 | same_bits<unsigned long long>(2048.)) - (2048 + 1023);
    const double r = x - k * 0.6931471805599453, s = r * r, q = s * s;
    p = r + s * ((1 / 2. + r / 6) + s * (1 / 24. + r / 120) +
                 q * ((1 / 720. + r / 5040) + s * (1 / 40320. + r / 362880)) +
                 q * q * (1 / 3628800. + r / 39916800 + s / 479001600));
    return same_bits<double>(power);
}
static inline double fast_exp(double x) {
    double p, two_to_k = split_exp(x, p);
    return two_to_k * (1 + p);
}
static inline double fast_expm1(double x) {
    double p, two_to_k = split_exp(x, p);
    return two_to_k == 1 ? p : two_to_k * (1 + p) - 1;
}
static inline double fast_log(double x) { return __builtin_log(x); }

static inline float magnitude(float x) { return __builtin_fabsf(x); }
static inline double magnitude(double x) { return __builtin_fabs(x); }

// Moves x off 0. Setting its last bit first keeps the compiler from merging the nudge into a sum.
static inline float not_zero(float x) { return float_of(bits_of(x) | 1) + 1e-20f; }
static inline double not_zero(double x) {
    return same_bits<double>(same_bits<long long>(x) | 1) + 1e-40;
}

template <typename Real>
static inline Real over_exprel(Real x) {
    x = not_zero(x);
    return x / fast_expm1(x);
}
template <typename Real>
static inline Real clipped(Real x, Real low, Real high) {
    return x < low ? low : x > high ? high : x;
}
template <typename Real>
static inline Real whole_power(Real x, int power) {
    Real product = 1;
    for (int k = 0; k < power; k++) product *= x;
    return product;
}

// A gate's exact change at a fixed voltage, with exp replaced by its fourth-order Padé form. For a
// gate far faster than the step, backward Euler is nearer. A rate that is 0/0 at this very voltage
// changes nothing.
template <typename Real>
static inline Real bend_of(Real decay) {
    return at_most((Real)0.5 + decay * (Real)(1 / 12.), (Real)1);
}
template <typename Real>
static inline Real gate_change(Real gate, Real opening, Real total, Real step) {
    const Real decay = total * step;
    const Real change = (opening * step - decay * gate) / (1 + decay * bend_of(decay));
    return change == change ? change : 0;
}
