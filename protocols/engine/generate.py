"""Has Brian2 write the C++ for a blueprint.

This runs as a child process in the build folder, so the caller's device, clock, preferences and
working directory are never touched.
"""

import pickle
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import (
    Network,
    NeuronGroup,
    defaultclock,
    get_device,
    prefs,
    second,
    set_device,
)
from brian2.core.variables import DynamicArrayVariable

from neurons.cable.group import CableGroup
from plasticity._code.parsing import fresh_name
from protocols.engine.blueprint import Blueprint, cells_in_batch
from protocols.engine.tape import SOURCES

# glibc has a vector exp, but declares it only under flags that would also hide NaN.
_VECTOR_EXP = """
#if defined(__GLIBC__) && defined(__x86_64__) && !defined(__clang__)
extern "C" double exp(double) noexcept __attribute__((simd("notinbranch")));
#endif
"""


def _network(blueprint: Blueprint) -> dict[str, Any]:
    """One presynaptic neuron a synapse, onto a batch of cells or onto a neuron of its own."""
    groups = {
        name: NeuronGroup(blueprint.capacity, "", threshold="False", reset="", name=name)
        for name in SOURCES
    }
    for source in groups.values():
        source.thresholder["spike"].active = False  # the tape decides
        source.resetter["spike"].active = False
    each = np.arange(blueprint.capacity)
    target, sites = groups["post"], each
    if blueprint.cell is not None:
        target = groups["cable"] = CableGroup(
            blueprint.cell,
            cells_in_batch(blueprint.cell),
            relay_spikes=bool(blueprint.blocks.on_post),
            name="cable",
        )
        sites = np.zeros_like(each)  # the tape places them
    if not blueprint.has_synapses:
        return groups
    blocks = blueprint.blocks.renamed(_out_of_the_way(blueprint, target))
    groups["synapses"] = blocks.create(groups["pre"], target, name="synapses")
    groups["synapses"].connect(i=each, j=sites)
    return groups


def _out_of_the_way(blueprint: Blueprint, target: Any) -> dict[str, str]:
    """Other names for the synapse's variables that the cell has too, such as a gate's ``n``."""
    taken = {*blueprint.blocks.names, *target.variables}
    own = blueprint.blocks.declared.keys() | blueprint.blocks.temporaries
    clashing = own & target.variables.keys()
    return {name: fresh_name(f"{name}_syn", taken) for name in clashing}


def _glue(blueprint: Blueprint, groups: dict[str, Any], network: Network) -> str:
    """What player.h expects of the file that includes it."""
    owners = {**groups, "clock": defaultclock}
    if "cable" in groups:
        owners["somas"] = groups["cable"].somas

    moved = _out_of_the_way(blueprint, groups.get("cable", groups["post"]))

    def array(port: str) -> str:
        owner, *path, name = port.split(".")
        holder = getattr(owners[owner], path[0]) if path else owners[owner]
        variable = holder.variables[moved.get(name, name) if owner == "synapses" else name]
        if isinstance(variable, DynamicArrayVariable):
            vector = "brian::" + get_device().get_array_name(variable, access_data=False)
            return f"{vector}.data(), {vector}.size()"
        return f"brian::{get_device().get_array_name(variable)}, {variable.size}"

    ports = ", ".join(f"Port({array(port)})" for port in blueprint.ports)
    spaces = ", ".join(f"{{{array(f'{source}._spikespace')} - 1}}" for source in SOURCES)
    counts = f"Port({array('somas.spike_count')})" if "cable" in groups else ""
    calls = " ".join(
        f"_run_{code.name}();"
        for item in network.sorted_objects
        if item.active
        for code in item.code_objects
    )
    return f"""
#include "player.h"
namespace player {{
std::vector<Port> ports() {{ return {{{ports}}}; }}
std::vector<SpikeSpace> spike_spaces() {{ return {{{spaces}}}; }}
std::vector<Port> spike_counts() {{ return {{{counts}}}; }}
void advance() {{ {calls} }}
void set_time(int64_t step) {{
    brian::defaultclock.timestep[0] = step;
    brian::defaultclock.t[0] = step*brian::defaultclock.dt[0];
}}
}}
"""


def _one_file(glue: str) -> str:
    """Brian2's sources as one translation unit, which compiles several times as fast."""
    code_objects = {path: path.read_text() for path in sorted(Path("code_objects").glob("*.cpp"))}
    includes = r'(?m)^\s*(#include\s*(?:<.*>|"(?!code_objects).*"))'
    headers = dict.fromkeys(re.findall(includes, "\n".join(code_objects.values())))
    parts = ["#include <cmath>", _VECTOR_EXP, *headers]
    for path, text in code_objects.items():
        text = re.sub(r"(?m)^\s*#include.*", "", text)
        if "const int _N = " in text and "_spikespace" not in text:
            # These loops update each element on its own. GCC ignores Brian2's local __restrict,
            # and would not vectorise them for fear that the arrays overlap.
            text = re.sub(r"(?m)^(?= *for *\(int _idx=0)", "#pragma GCC ivdep\n", text)
        # A namespace each, because their support code repeats names.
        parts.append(f"namespace in_{path.stem} {{\n{text}\n}}")
        parts += [
            f"void {name}() {{ in_{path.stem}::{name}(); }}"
            for name in re.findall(r"(?m)^void (_\w*run_\w+)\(\)", text)
        ]
    library = sorted(Path("brianlib").glob("*.cpp"))  # from Brian2 2.11 on
    parts += [f'#include "{path}"' for path in library]
    parts += [f'#include "{name}.cpp"' for name in ("objects", "network", "run", "main")]
    return "\n".join([*parts, glue])


def generate(blueprint: Blueprint) -> None:
    """Write ``all.cpp`` and what it needs into the working directory."""
    prefs.reset_to_defaults()
    set_device("cpp_standalone", build_on_run=False)
    device = get_device()
    groups = _network(blueprint)
    network = Network(*groups.values(), name="network")
    # Spikes act from the start of their step, as current pulses do.
    network.schedule = ["start", "synapses", "groups", "thresholds", "resets", "end"]
    device.insert_code("main", "void load_tape(); load_tape();")
    network.run(0 * second, namespace={})
    device.insert_code("main", "void play_tape(); play_tape();")
    device.build(directory=".", compile=False, run=False)
    Path("all.cpp").write_text(_one_file(_glue(blueprint, groups, network)))


if __name__ == "__main__":
    try:
        generate(pickle.load(sys.stdin.buffer))
    except Exception as error:
        # Brian2 wraps the message that says what is wrong with a model.
        cause = error.__cause__ or error
        sys.exit(f"{type(cause).__name__}: {' '.join(str(cause).split())}")
