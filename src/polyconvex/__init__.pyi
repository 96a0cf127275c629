# The public names, for type checkers and editors. `__init__.py` loads each on first use.

from polyconvex._catalogue.models import models as models
from polyconvex._energy.energy import Energy as Energy
from polyconvex._energy.matrices import minors as minors
from polyconvex._envelope.api import envelope as envelope
from polyconvex._envelope.result import Envelope as Envelope
from polyconvex._envelope.sdpa import export_sdpa as export_sdpa
from polyconvex._errors import InputError as InputError
from polyconvex._errors import ProofError as ProofError
from polyconvex._fem.errors import ConvergenceError as ConvergenceError
from polyconvex._fem.errors import OpenBracketError as OpenBracketError
from polyconvex._fem.material import RelaxedMaterial as RelaxedMaterial
from polyconvex._fem.solver import MeshSolution as MeshSolution
from polyconvex._fem.solver import minimise as minimise
from polyconvex._laminates.microstructure import Microstructure as Microstructure
from polyconvex._laminates.microstructure import microstructure as microstructure
from polyconvex._plots.laminates import plot_laminate as plot_laminate
from polyconvex._plots.paths import plot_path as plot_path
from polyconvex._plots.phases import plot_phases as plot_phases
from polyconvex._plots.stability import plot_stability as plot_stability
from polyconvex._reports.proof import verify as verify
from polyconvex._stability.points import Stability as Stability
from polyconvex._stability.points import stability as stability
from polyconvex._stability.ranges import stable_ranges as stable_ranges
from polyconvex._stability.table import StableRanges as StableRanges
from polyconvex._tables.models import read_model as read_model
from polyconvex._tables.points import read_points as read_points
from polyconvex._tables.sweep import sweep as sweep
from polyconvex._verdicts.api import certify as certify
from polyconvex._verdicts.result import Certification as Certification
from polyconvex._verdicts.result import Verdict as Verdict
from polyconvex._verdicts.thresholds import Threshold as Threshold
from polyconvex._verdicts.thresholds import threshold as threshold

__version__: str
