// The functions that a channel's equations call, written so that loops over them vectorise.

// A call to the library's exp would keep a loop from vectorising, so exp(x) is taken as
// 2^k·(1 + p), with p a polynomial. Single precision doubles the lanes and leaves six digits.
static inline float split_exp(float x, float& p) {
    float t = x*1.44269504f, two_to_k;
    t = __builtin_fabsf(t) > 120.f ? __builtin_copysignf(120.f, t) : t;
    const int exponent = (int)(t + 127.5f), bits = exponent << 23;
    const float f = t - (float)(exponent - 127), s = f*f;
    __builtin_memcpy(&two_to_k, &bits, sizeof bits);
    p = f*((0.693147181f + 0.240226507f*f) + s*(0.0555032721f + 0.00961805668f*f)
           + (s*s)*(0.00134004282f + 0.000154614447f*f));
    return two_to_k;
}
static inline float fast_exp(float x) {
    float p, two_to_k = split_exp(x, p);
    return two_to_k*(1 + p);
}
static inline float fast_expm1(float x) {
    float p, two_to_k = split_exp(x, p);
#ifdef __FMA__
    return __builtin_fmaf(two_to_k, p, two_to_k - 1);  // fused by hand, or fast math cancels digits
#else
    return two_to_k == 1 ? p : two_to_k*(1 + p) - 1;
#endif
}
// x is 2^k·m with m near 1, where the series of log((1 + s)/(1 − s)) converges fast.
static inline float fast_log(float x) {
    int bits;
    __builtin_memcpy(&bits, &x, sizeof bits);
    const int k = (bits - 0x3f3504f3) >> 23;
    bits -= k*(1 << 23);
    float m;
    __builtin_memcpy(&m, &bits, sizeof bits);
    const float s = (m - 1)/(m + 1), q = s*s;
    return k*0.693147181f + 2*s*(1 + q*(1/3.f + q*(1/5.f + q*(1/7.f + q*(1/9.f)))));
}
// The same in double precision, to the last digit or two. Beyond its range exp is 0 or infinite.
static inline double split_exp(double x, double& p) {
    x = x < -709.1 ? -709.1 : x > 709.8 ? 709.8 : x;
    // With 2^52 added, the biased exponent is rounded into the lowest bits.
    double rounded = x*1.4426950408889634 + (0x1p52 + 1023), two_to_k;
    unsigned long long bits;
    __builtin_memcpy(&bits, &rounded, sizeof bits);
    bits = bits << 52;
    __builtin_memcpy(&two_to_k, &bits, sizeof bits);
    bits = bits >> 52 | 0x4330000000000000;
    __builtin_memcpy(&rounded, &bits, sizeof bits);
    const double r = x - (rounded - (0x1p52 + 1023))*0.6931471805599453, s = r*r, q = s*s;
    p = r + s*((1/2. + r/6) + s*(1/24. + r/120) + q*((1/720. + r/5040) + s*(1/40320. + r/362880))
               + q*q*(1/3628800. + r/39916800 + s/479001600));
    return two_to_k;
}
static inline double fast_exp(double x) {
    double p, two_to_k = split_exp(x, p);
    return two_to_k*(1 + p);
}
static inline double fast_expm1(double x) {
    double p, two_to_k = split_exp(x, p);
    return two_to_k == 1 ? p : two_to_k*(1 + p) - 1;
}
static inline double fast_log(double x) { return __builtin_log(x); }

static inline int bits_of(float x) { int bits; __builtin_memcpy(&bits, &x, sizeof x); return bits; }
static inline float float_of(int bits) { float x; __builtin_memcpy(&x, &bits, sizeof x); return x; }
static inline float magnitude(float x) { return __builtin_fabsf(x); }
static inline double magnitude(double x) { return __builtin_fabs(x); }

template <typename Real>
static inline Real over_exprel(Real x) {
    x = x == 0 ? (Real)1e-9 : x;
    return x/fast_expm1(x);
}
template <typename Real>
static inline Real clipped(Real x, Real low, Real high) { return x < low ? low : x > high ? high : x; }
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
static inline Real gate_change(Real gate, Real opening, Real total, Real step) {
    const Real decay = total*step, bend = (Real)0.5 + decay*(Real)(1/12.);
    const Real change = (opening*step - decay*gate)/(1 + decay*(bend < 1 ? bend : 1));
    return magnitude(change) < (Real)1e30 ? change : 0;
}
