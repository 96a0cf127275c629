"""Is an energy W(F) polyconvex, and what is its polyconvex envelope?"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from polyconvex._catalogue.models import models as models
    from polyconvex._certify.api import certify as certify
    from polyconvex._certify.result import Certification as Certification
    from polyconvex._certify.result import Verdict as Verdict
    from polyconvex._certify.thresholds import Threshold as Threshold
    from polyconvex._certify.thresholds import threshold as threshold
    from polyconvex._energy.energy import Energy as Energy
    from polyconvex._energy.matrices import minors as minors
    from polyconvex._envelope.api import envelope as envelope
    from polyconvex._envelope.result import Envelope as Envelope
    from polyconvex._envelope.sdpa import export_sdpa as export_sdpa
    from polyconvex._errors import ConvergenceError as ConvergenceError
    from polyconvex._errors import InputError as InputError
    from polyconvex._errors import OpenBracketError as OpenBracketError
    from polyconvex._errors import ProofError as ProofError
    from polyconvex._fem.material import RelaxedMaterial as RelaxedMaterial
    from polyconvex._fem.solver import MeshSolution as MeshSolution
    from polyconvex._fem.solver import minimise as minimise
    from polyconvex._laminates.microstructure import Microstructure as Microstructure
    from polyconvex._laminates.microstructure import microstructure as microstructure
    from polyconvex._plots.laminates import plot_laminate as plot_laminate
    from polyconvex._plots.paths import plot_path as plot_path
    from polyconvex._plots.phases import plot_phases as plot_phases
    from polyconvex._reports.proof_files import verify as verify
    from polyconvex._tables.models import read_model as read_model
    from polyconvex._tables.points import read_points as read_points
    from polyconvex._tables.sweep import sweep as sweep

# Each name loads on first use, so that the command starts quickly and checking a proof loads no solver.
_HOMES = {
    "models": "_catalogue.models",
    "ConvergenceError": "_errors",
    "OpenBracketError": "_errors",
    "RelaxedMaterial": "_fem.material",
    "microstructure": "_laminates.microstructure",
    "Microstructure": "_laminates.microstructure",
    "minimise": "_fem.solver",
    "MeshSolution": "_fem.solver",
    "read_model": "_tables.models",
    "read_points": "_tables.points",
    "sweep": "_tables.sweep",
    "plot_path": "_plots.paths",
    "plot_phases": "_plots.phases",
    "plot_laminate": "_plots.laminates",
    "Certification": "_certify.result",
    "Energy": "_energy.energy",
    "Envelope": "_envelope.result",
    "InputError": "_errors",
    "ProofError": "_errors",
    "Threshold": "_certify.thresholds",
    "Verdict": "_certify.result",
    "certify": "_certify.api",
    "envelope": "_envelope.api",
    "export_sdpa": "_envelope.sdpa",
    "minors": "_energy.matrices",
    "threshold": "_certify.thresholds",
    "verify": "_reports.proof_files",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(_HOMES)
