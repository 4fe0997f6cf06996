"""The modules that have moved since a release. Their old names still import them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

# From the old name to the present one, both under `abprl`. A package takes its modules along.
MOVED = {
    "assignment": "errors",
    "checks": "_support.checks",
    "cli": "config.cli",
    "comparison.bootstrap": "statistics",
    "compiling": "_support.compiling",
    "container": "_support.container",
    "extras": "_support.extras",
    "forces.derivatives": "_graph.derivatives",
    "forces.formulas": "_graph.formulas",
    "forces.functions": "_graph.functions",
    "forces.graph": "_graph.expressions",
    "forces.tracing": "_graph.tracing",
    "frozen_mapping": "_support.frozen_mapping",
    "inputs": "_inputs",
    "lab.activity": "lab.calibrating._activity",
    "lab.averages": "lab.calibrating._averages",
    "lab.benchmark": "lab.calibrating.benchmark",
    "lab.calibration": "lab.calibrating.calibration",
    "lab.camera": "lab.control._camera",
    "lab.cleaning": "lab.calibrating._cleaning",
    "lab.controller": "lab.control.controller",
    "lab.curves": "lab.calibrating._curves",
    "lab.fitting": "lab.calibrating._fitting",
    "lab.frame_log": "lab.control._frame_log",
    "lab.microscope": "lab.control.microscope",
    "lab.orientations": "lab.calibrating._orientations",
    "lab.pacing": "lab.control._pacing",
    "lab.picture": "lab.calibrating._picture",
    "lab.protocol": "lab.control._protocol",
    "lab.reading": "lab.calibrating.reading",
    "lab.report": "lab.calibrating._report",
    "lab.responder": "lab.control._responder",
    "lab.scene": "lab.control._scene",
    "lab.server": "lab.control._server",
    "lab.synthetic": "lab.calibrating.synthetic",
    "lab.table": "lab.calibrating._table",
    "lab.tracks": "lab.calibrating.tracks",
    "lab.trails": "lab.control._trails",
    "learners.frozen": "runs.frozen",
    "memory": "_support.memory",
    "navigation": "policies.navigation",
    "physics.backend": "backends",
    "physics.backend_base": "backends.base",
    "physics.bodies": "physics.particles.bodies",
    "physics.clusters": "physics.box.clusters",
    "physics.cpu": "backends._cpu",
    "physics.field": "physics.fields.chemical",
    "physics.geometry": "physics.box.geometry",
    "physics.kinds": "physics.particles.kinds",
    "physics.lattice": "physics._placing.lattice",
    "physics.mesh_field": "physics.fields._mesh_field",
    "physics.neighbours": "physics.box.neighbours",
    "physics.pair_profile": "physics._time_step.pair_profile",
    "physics.placement": "physics._placing.placement",
    "physics.reflection": "physics._step.reflection",
    "physics.regions": "physics.box.regions",
    "physics.rigid_motion": "physics.particles.rigid_motion",
    "physics.solids": "physics.particles._solids",
    "physics.space": "physics.box.space",
    "physics.starts": "physics._placing.starts",
    "physics.stiffness": "physics._time_step.watch",
    "physics.surroundings": "physics.box.surroundings",
    "physics.torch_backend": "backends._torch",
    "physics.triton": "backends._triton",
    "physics.walls": "physics.box._walls",
    "physics.wca": "physics.particles.wca",
    "routes": "policies.routes",
    "starter_project": "_starter_project",
    "threads": "_support.threads",
    "units": "_support.units",
}


def present_name(name: str) -> str:
    """Today's dotted name of a module, or of something in one."""
    parts = name.split(".")
    for end in range(len(parts), 1, -1) if parts[0] == "abprl" else ():
        if new := MOVED.get(".".join(parts[1:end])):
            return ".".join(("abprl", new, *parts[end:]))
    return name


class OldNames:
    """For `sys.meta_path`. An old name gives the very module that the present one gives."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_old = present_name(name) != name and find_spec(present_name(name))
        return ModuleSpec(name, self) if is_old else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(present_name(module.__name__))

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        spec: Any = find_spec(present_name(name))
        return spec.loader.get_code(spec.name)
