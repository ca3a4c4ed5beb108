// Solves one cell's linear system for the change in voltage. chains.py explains the layout.
//
// A compartment with the membrane current r − d·Δv is eliminated by handing each neighbour a share
// of that current, in proportion to its coupling. The gaps in voltage between neighbours enter only
// there, so large currents never have to cancel, and single precision is enough.

typedef float Lanes __attribute__((vector_size(4 * lanes_of_chains), may_alias));
#define LANES(array) (*(Lanes*)(array + i))

alignas(64) static float diagonal[padded], right[padded];
// Of a chain's two junctions. They are filled in at its ends, and stay 0 elsewhere.
alignas(64) static float outer_v[chained + 1], inner_v[chained + 1];
alignas(64) static float outer_change[chained + 1], inner_change[chained + 1];
// What a chain has been reduced to so far. The place after the chains stands for an empty one.
alignas(64) static float outer_d[chained + 1], outer_r[chained + 1], inner_d[chained + 1];
alignas(64) static float inner_r[chained + 1], through[chained + 1], outer_share[chained + 1];

static inline void reduce_chains(const float* v) {
    for (const Link* link = links; link < links + link_count; link++) {
        outer_v[link->first] = v[link->outer];
        inner_v[link->last] = v[link->inner];
    }
    for (const Tip* tip = tips; tip < tips + tip_count; tip++) inner_v[tip->last] = v[tip->inner];
    Lanes d_in = {}, r_in = {}, d_out = {}, r_out = {}, coupling = {}, v_out = {};
    for (int i = 0; i < chained; i += lanes_of_chains) {
        // A lane holds one chain after another, and `continued` is 0 where the next one starts.
        const Lanes same = LANES(continued), inwards = LANES(inward_coupling);
        const Lanes d = LANES(diagonal) + same * d_in, r = LANES(right) + same * r_in;
        const Lanes outwards = LANES(outward_coupling) + same * coupling;
        v_out = LANES(outer_v) + same * v_out;
        const Lanes gap_out = v_out - LANES(v);
        const Lanes gap_in = LANES(inner_v) +
                             LANES(continued + lanes_of_chains) * LANES(v + lanes_of_chains) -
                             LANES(v);
        const Lanes inverse = 1 / (d + inwards + outwards), in = inwards * inverse,
                    out = outwards * inverse;
        LANES(inner_d) = d_in = in * d;
        LANES(inner_r) = r_in = in * (r - d * gap_in);
        LANES(outer_d) = d_out = same * d_out + out * d;
        LANES(outer_r) = r_out = same * r_out + out * (r - d * gap_out);
        LANES(through) = coupling = in * outwards;
        LANES(diagonal) = in;
        LANES(outer_share) = out;
        LANES(right) = r * inverse + in * gap_in + out * gap_out;
    }
}

// Hines' elimination on the tree of junctions.
static inline void solve_junctions(const float* v) {
    for (const Tip* tip = tips; tip < tips + tip_count; tip++) {
        diagonal[tip->inner] += inner_d[tip->last];
        right[tip->inner] += inner_r[tip->last];
    }
    for (const Link* link = links; link < links + link_count; link++) {
        const size_t outer = link->outer, inner = link->inner, last = link->last;
        const float d = diagonal[outer] + outer_d[last], r = right[outer] + outer_r[last];
        const float coupling = through[last] + link->direct, gap = v[inner] - v[outer];
        const float inverse = 1 / (d + coupling), share = coupling * inverse;
        diagonal[inner] += inner_d[last] + share * d;
        right[inner] += inner_r[last] + share * (r - d * gap);
        diagonal[outer] = share;
        right[outer] = r * inverse + share * gap;
    }
    right[soma] /= diagonal[soma];
    for (const Link* link = links + link_count; link-- > links;) {
        const float change = inner_change[link->last] = right[link->inner];
        outer_change[link->last] = right[link->outer] += diagonal[link->outer] * change;
    }
    for (const Tip* tip = tips; tip < tips + tip_count; tip++)
        inner_change[tip->last] = right[tip->inner];
}

// Leaves the change in voltage in `right`.
static void __attribute__((noinline)) solve(const float* v) {
    reduce_chains(v);
    solve_junctions(v);
    Lanes change = {}, change_out = {};
    for (int i = chained - lanes_of_chains; i >= 0; i -= lanes_of_chains) {
        const Lanes same = LANES(continued + lanes_of_chains);
        change_out = LANES(outer_change) + same * change_out;
        LANES(right) = change = LANES(right) + LANES(outer_share) * change_out +
                                LANES(diagonal) * (LANES(inner_change) + same * change);
    }
}
