"""Is an energy W(F) polyconvex, and what is its polyconvex envelope?"""

from importlib import import_module as _import_module

# Each name loads on first use, so that the command starts quickly and checking a proof loads no solver.
_HOMES = {
    "models": "_catalogue.models",
    "ConvergenceError": "_fem.errors",
    "OpenBracketError": "_fem.errors",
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
    "plot_stability": "_plots.stability",
    "Certification": "_verdicts.result",
    "Energy": "_energy.energy",
    "Envelope": "_envelope.result",
    "InputError": "_errors",
    "ProofError": "_errors",
    "Stability": "_stability.points",
    "stability": "_stability.points",
    "StableRanges": "_stability.table",
    "stable_ranges": "_stability.ranges",
    "Threshold": "_verdicts.thresholds",
    "Verdict": "_verdicts.result",
    "certify": "_verdicts.api",
    "envelope": "_envelope.api",
    "export_sdpa": "_envelope.sdpa",
    "minors": "_energy.matrices",
    "threshold": "_verdicts.thresholds",
    "verify": "_reports.proof",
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
