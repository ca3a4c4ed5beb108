// Defines what cells.h declares. Each cell runs ahead by steps of its own, and shows its synapses
// an interpolated voltage at every dt, so any rule runs as it would on a fixed step.

namespace cells {

static int lanes = 1, count = 0, synapses = 0, room = 0;
static Cell* batch;
static int *indices, *counts;
static double dt;
static const double* conductances;
static double* voltages;

int* set_lanes(int number) { return counts = new int[lanes = number](); }
void set_cells(int number) { batch = new Cell[count = number]; }
int* spike_counts() { return counts; }

void place(size_t synapse, size_t index) {
    if ((int)synapse >= room) {
        int* more = new int[room = 2 * synapse + 64]();
        for (int k = 0; k < synapses; k++) more[k] = indices[k];
        delete[] indices;
        indices = more;
    }
    indices[synapse] = index;
    synapses = larger<int>(synapses, synapse + 1);
}

void start(double step, const double* g, double* v) {
    dt = step, conductances = g, voltages = v;
    Site* site = new Site[synapses + 1];
    for (int first = 0, last = 0; first < synapses; first = last, site++) {
        while (last < synapses && indices[last] == indices[first]) last++;
        site->place = place_of[indices[first] / lanes], site->first = first, site->last = last;
        Cell& cell = batch[indices[first] % lanes];
        if (!cell.first_site) cell.first_site = site;
        cell.last_site = site + 1;
        for (int k = first; v && k < last; k++) v[k] = cell.voltage(site->place);
    }
}

static inline double conductance_of(const Site& site) {
    double sum = conductances[site.first];
    for (int k = site.first + 1; k < site.last; k++) sum += conductances[k];
    return sum;
}

int advance(int* notified) {
    int listed = 0;
    for (int lane = 0; lane < count; lane++) {
        Cell& cell = batch[lane];
        double missed = 0;
        if (conductances)
            for (Site* site = cell.first_site; site < cell.last_site; site++)
                missed = larger(missed, site->follow(conductance_of(*site)));
        if (missed > 1 || cell.disturbed) cell.cut();
        if (!cell.left && cell.step(dt, missed)) {
            counts[lane] += cell.g_clamp == 0;
            for (Site* site = cell.first_site; site < cell.last_site; site++)
                for (int k = site->first; k < site->last; k++) notified[listed++] = k;
        }
        cell.left--;
        if (voltages)
            for (Site* site = cell.first_site; site < cell.last_site; site++) {
                const double v = voltages[site->first] = site->v - cell.left * site->trend;
                for (int k = site->first + 1; k < site->last; k++) voltages[k] = v;
            }
    }
    return listed;
}

static void set(Cell& cell, double& setting, double value) {
    cell.disturbed |= setting != value;
    setting = value;
}
void inject(size_t lane, double amperes) { set(batch[lane], batch[lane].injected, amperes); }
void set_clamp_conductance(size_t lane, double siemens) {
    set(batch[lane], batch[lane].g_clamp, siemens);
}
void set_clamp_voltage(size_t lane, double volts) { set(batch[lane], batch[lane].v_clamp, volts); }
double clamp_conductance(size_t lane) { return batch[lane].g_clamp; }
double clamp_voltage(size_t lane) { return batch[lane].v_clamp; }
double voltage(size_t index) { return batch[index % lanes].voltage(place_of[index / lanes]); }
double concentration_at(int ion, size_t synapse) {
    return batch[indices[synapse] % lanes].concentration(ion, place_of[indices[synapse] / lanes]);
}

}  // namespace cells
