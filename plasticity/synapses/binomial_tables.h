// A faster draw_binomial for standalone mode. It gives the same counts as draw_by_inversion, and
// takes the same numbers from Brian2's generator, which the macro BINOMIAL_GENERATOR names.
//
// The synapses that a spike reaches mostly share their probabilities. For such a p, a table cuts
// the range of the uniform number into bins, and holds the count that all of a bin gives. Only a
// number in a bin where the count changes is inverted, so the table approximates nothing.

enum {
    BIN_BITS = 10,
    BINS = 1 << BIN_BITS,
    REPEATS_BEFORE_TABLE = 16,  // filling a row costs several inversions, so p must be a common one
};

// Making a uniform number costs more than looking it up, and its bin depends only on the first of
// its two words of Mersenne Twister. This reads that word from the generator's state, and steps
// over both. It knows the layout of GNU's library, and is used only if `agrees` confirms it.
struct TwisterView {
    enum { WORDS = 624 };
    std::uint_fast32_t* words;

    template <typename Generator> explicit TwisterView(Generator& generator)
        : words(reinterpret_cast<std::uint_fast32_t*>(&generator)) {}

    size_t& position() const { return *reinterpret_cast<size_t*>(words + WORDS); }
    bool has_next() const { return position() < WORDS - 1; }  // or the state must be renewed
    void skip(bool wanted) const { position() += 2*wanted; }

    // The twister's last step of tempering is left out, as it changes only the low 14 bits.
    unsigned next_bin() const {
        std::uint32_t word = words[position()];
        word ^= word >> 11;
        word ^= (word << 7) & 0x9d2c5680;
        word ^= (word << 15) & 0xefc60000;
        return word >> (32 - BIN_BITS);
    }

    // Whether reading and skipping predict what a copy of the generator draws.
    template <typename Generator> static bool agrees(Generator drawn) {
#ifdef __GLIBCXX__
        if (sizeof(Generator) < WORDS*sizeof(std::uint_fast32_t) + sizeof(size_t)) return false;
        Generator skipped = drawn;
        const TwisterView view(skipped);
        int predicted = 0;
        for (int number = 0; number < WORDS; number++) {
            const double u = drawn.rand();
            if (!view.has_next()) {
                if (skipped.rand() != u) return false;
            } else {
                if (view.next_bin() != (unsigned)(u*BINS)) return false;
                view.skip(true);
                predicted++;
            }
        }
        return predicted > WORDS/2;
#else
        return false;
#endif
    }
};

// A row of bins for each n. A bin holds its count plus 1, or 0 if it has no single count.
// All zeros is a valid, empty table.
struct BinomialTable {
    double p_of_row[MOST_FROM_ZERO + 1];
    unsigned char* bins;
    bool can_view;  // whether a TwisterView agrees with the generator
    double last_p;
    int repeats;

    bool has_row(int n, double p) const {
        return (unsigned)n <= MOST_FROM_ZERO && !memcmp(&p_of_row[n], &p, sizeof p);
    }

    // The count that a bin gives, or -1.
    int count(int n, unsigned bin) const { return bins[(size_t)n*BINS + bin] - 1; }

    // Takes note of a draw that found no row, and says whether its p has earned one.
    bool is_common(double p) {
        repeats = (repeats + (repeats < REPEATS_BEFORE_TABLE))*(p == last_p);
        last_p = p;
        return repeats == REPEATS_BEFORE_TABLE;
    }

    NOT_INLINED void fill_row(int n, double p) {
        if (!bins) {
            // The table lasts as long as the program, and only the rows in use take up memory.
            bins = (unsigned char*)calloc(MOST_FROM_ZERO + 1, BINS);
            if (!bins) return;
            can_view = TwisterView::agrees(BINOMIAL_GENERATOR);
        }
        unsigned char* row = bins + (size_t)n*BINS;
        memset(row, 0, BINS);
        // A bin must lie this far inside a count's range, in bins, which is well beyond rounding.
        const double margin = 1e-6, rare = rarer(p), odds = rare/(1 - rare);
        double mass = BINS*mass_at_zero(n, rare), edge = mass;
        for (int k = 0, first = 0; first < BINS; k++) {
            const int end = k == n ? BINS : (int)(edge - margin);
            if (end > first) memset(row + first, successes(n, p, k) + 1, end - first);
            if (k == n) break;
            first = (int)(edge + margin) + 1;
            edge += mass *= mass_ratio(n, odds, k);
        }
        p_of_row[n] = p;
    }
};

// The draws that cannot be read straight from the generator's state and the table.
NOT_INLINED static int draw_and_tabulate(BinomialTable& table, int n, double p, int index) {
    if ((unsigned)n <= MOST_FROM_ZERO && p > 0 && p < 1) {
        if (!table.has_row(n, p)) {
            if (table.is_common(p)) table.fill_row(n, p);
        } else if (n > 0) {
            const double u = _rand(index);
            const int count = table.count(n, (unsigned)(u*BINS));
            return count >= 0 ? count : invert_binomial(n, p, u);
        }
    }
    return draw_by_inversion(n, p, index);
}

template <int line> static inline int draw_from_table(int n, double p, int index) {
    static thread_local BinomialTable table;
    const TwisterView twister(BINOMIAL_GENERATOR);
    if (USUALLY(table.has_row(n, p) && table.can_view && twister.has_next())) {
        const int count = table.count(n, twister.next_bin());
        if (USUALLY(count >= 0)) {
            twister.skip(n > 0);  // a draw of no trials takes no number
            return count;
        }
    }
    return draw_and_tabulate(table, n, p, index);
}

// Each line of code that draws has a table of its own, as refilling and release differ in p.
#define draw_binomial(n, p, index) draw_from_table<__LINE__>(n, p, index)
