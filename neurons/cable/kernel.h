// Hines' elimination for many copies of a cell at a fixed step.
// Arrays hold compartments × cells, the cell running fastest.

template <int cells>
static inline void eliminate(double* __restrict d, double* __restrict r, double* __restrict d_up,
                             double* __restrict r_up, double axial) {
    #pragma GCC unroll 1
    for (int c = 0; c < cells; c++) {
        const double inverse = 1/(d[c] + axial), share = axial*inverse;
        d_up[c] += share*d[c];
        r_up[c] += share*r[c];
        d[c] = share;
        r[c] *= inverse;
    }
}
template <int cells>
static inline void substitute(double* __restrict v, const double* __restrict v_up,
                              const double* __restrict d, const double* __restrict r,
                              double* __restrict moved) {
    #pragma GCC unroll 1
    for (int c = 0; c < cells; c++) {
        const double next = r[c] + d[c]*v_up[c], change = __builtin_fabs(next - v[c]);
        moved[c] = moved[c] > change ? moved[c] : change;
        v[c] = next;
    }
}

// Solves for the new voltages, and notes in `moved` the most that any of a cell's has changed.
template <int cells>
static inline void solve_tree(int edges, const int* row, const int* parent, const double* axial,
                              double* v, double* d, double* r, double* moved) {
    for (int k = edges - 1; k >= 0; k--) {
        const size_t i = (size_t)row[k]*cells, p = (size_t)parent[k]*cells;
        eliminate<cells>(d + i, r + i, d + p, r + p, axial[k]);
    }
    for (int c = 0; c < cells; c++) {
        moved[c] = __builtin_fabs(r[c]/d[c] - v[c]);
        v[c] = r[c]/d[c];
    }
    for (int k = 0; k < edges; k++) {
        const size_t i = (size_t)row[k]*cells, p = (size_t)parent[k]*cells;
        substitute<cells>(v + i, v + p, d + i, r + i, moved);
    }
}

// Says how many steps each cell's gates advance next, and returns whether any do. `quiet` and
// `calm` are the movements below which they take one step for every 8 or 2 of the cable's.
template <int cells>
static inline bool pace_gates(const double* moved, double quiet, double calm, long long step,
                              double* steps, size_t compartments) {
    static double pace[cells];
    bool any = false;
    for (int c = 0; c < cells; c++) {
        const int stride = moved[c] < quiet ? 8 : moved[c] < calm ? 2 : 1;
        pace[c] = step % stride ? 0 : stride;
        any |= pace[c] > 0;
    }
    if (any && __builtin_memcmp(steps, pace, sizeof pace))
        for (size_t i = 0; i < compartments; i++) __builtin_memcpy(steps + i*cells, pace, sizeof pace);
    return any;
}
