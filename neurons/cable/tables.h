// Most of the work lies in steps of one dt during spikes. In those, a gate that depends only on the
// voltage is looked up, which takes half as long as its equations. Such a step adds
// gain − loss·gate, and a table holds both for every 0.1 mV, with their slopes.

constexpr int table_rows = 2048, rows_below_origin = 512;
constexpr float rows_per_volt = 1e4f;

struct alignas(16) Row {
    float gain, loss, gain_slope, loss_slope;
};
struct Table {
    Row rows[table_rows];

    // `step` gives a gate after one dt, from its value and the voltage.
    void __attribute__((noinline, cold)) fill(double (*step)(double, double, double), double dt) {
        double gain_above = 0, loss_above = 0;
        for (int row = table_rows; row >= 0; row--) {
            // The nudge avoids the round voltages at which a rate is 0/0.
            const double v = origin + (row - rows_below_origin) / (double)rows_per_volt + 1e-9;
            const double gain = step(0, v, dt), loss = 1 + gain - step(1, v, dt);
            if (row < table_rows)
                rows[row] = {(float)gain, (float)loss, (float)(gain_above - gain),
                             (float)(loss_above - loss)};
            gain_above = gain, loss_above = loss;
        }
    }
};

// For each compartment, where its row starts in bytes, and how far its voltage is towards the next.
alignas(64) static unsigned row_offset[padded];
alignas(64) static float row_fraction[padded];

// Returns false if a voltage is beyond the tables.
static inline bool find_rows(const float* v) {
    unsigned furthest = 0;
    for (int i = 0; i < padded; i++) {
        const float position = v[i] * rows_per_volt + rows_below_origin;
        const int row = position;
        row_fraction[i] = position - row;
        row_offset[i] = row * sizeof(Row);
        furthest = larger<unsigned>(furthest, row - 1);
    }
    return furthest < table_rows - 1;
}

static void __attribute__((noinline)) look_up(float* gates, const Table& table, int first,
                                              int last) {
    const char* rows = (const char*)table.rows;
#if defined(__AVX__) && (defined(__clang__) || __GNUC__ >= 12)
#define MIX __builtin_shufflevector
    typedef float Half __attribute__((vector_size(16), may_alias));
    for (int i = first; i < last; i += 8, gates += 8) {
        const auto two_rows = [&](int k) {
            return MIX(*(const Half*)(rows + row_offset[i + k]),
                       *(const Half*)(rows + row_offset[i + k + 4]), 0, 1, 2, 3, 4, 5, 6, 7);
        };
        // Eight rows are interpolated, and turned into one vector of gains and one of losses.
        const Lanes a = two_rows(0), b = two_rows(1), c = two_rows(2), d = two_rows(3);
        const Lanes f = LANES(row_fraction);
        const Lanes ab = MIX(a, b, 0, 8, 1, 9, 4, 12, 5, 13) +
                         MIX(a, b, 2, 10, 3, 11, 6, 14, 7, 15) * MIX(f, f, 0, 1, 0, 1, 4, 5, 4, 5);
        const Lanes cd = MIX(c, d, 0, 8, 1, 9, 4, 12, 5, 13) +
                         MIX(c, d, 2, 10, 3, 11, 6, 14, 7, 15) * MIX(f, f, 2, 3, 2, 3, 6, 7, 6, 7);
        Lanes& gate = *(Lanes*)gates;
        const Lanes loss = MIX(ab, cd, 2, 3, 10, 11, 6, 7, 14, 15);
        gate += MIX(ab, cd, 0, 1, 8, 9, 4, 5, 12, 13) - loss * gate;
    }
#else
    for (int i = first; i < last; i++, gates++) {
        const Row& row = *(const Row*)(rows + row_offset[i]);
        const float fraction = row_fraction[i];
        *gates +=
            row.gain + fraction * row.gain_slope - (row.loss + fraction * row.loss_slope) * *gates;
    }
#endif
}
