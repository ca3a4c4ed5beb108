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
#ifdef __AVX__
    for (int i = first; i < last; i += 8, gates += 8) {
        const auto two_rows = [&](int k) {
            const __m128 low = _mm_load_ps((const float*)(rows + row_offset[i + k]));
            const __m128 high = _mm_load_ps((const float*)(rows + row_offset[i + k + 4]));
            return _mm256_insertf128_ps(_mm256_castps128_ps256(low), high, 1);
        };
        // Eight rows are interpolated, and turned into one vector of gains and one of losses.
        const __m256 a = two_rows(0), b = two_rows(1), c = two_rows(2), d = two_rows(3);
        const __m256 fraction = _mm256_load_ps(row_fraction + i), gate = _mm256_loadu_ps(gates);
        const __m256 ab =
            _mm256_unpacklo_ps(a, b) + _mm256_unpackhi_ps(a, b) * _mm256_permute_ps(fraction, 0x44);
        const __m256 cd =
            _mm256_unpacklo_ps(c, d) + _mm256_unpackhi_ps(c, d) * _mm256_permute_ps(fraction, 0xee);
        _mm256_storeu_ps(gates, gate + (_mm256_shuffle_ps(ab, cd, 0x44) -
                                        _mm256_shuffle_ps(ab, cd, 0xee) * gate));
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
