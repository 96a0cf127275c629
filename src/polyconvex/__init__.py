"""Is an energy W(F) polyconvex, and what is its polyconvex envelope?"""

from polyconvex._energy.energy import Energy
from polyconvex._energy.matrices import minors
from polyconvex._errors import InputError

__all__ = ["Energy", "InputError", "minors"]
