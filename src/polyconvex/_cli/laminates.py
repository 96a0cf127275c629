"""What `envelope --laminate` adds to the report."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polyconvex._laminates.laminates import Laminate
    from polyconvex._laminates.microstructure import Microstructure


def rows(found: "Microstructure") -> list[tuple[str, str]]:
    if found.envelopes_agree:
        claim = "equal to the polyconvex one: this laminate attains it"
    else:
        cause = found.reason or "no laminate found attains it"
        claim = f"between {found.lower:.10g} and {found.upper:.10g}  OPEN: {cause}"
    return [("quasiconvex envelope", claim), ("laminate", str(found.laminate))]


def fields(found: "Microstructure") -> dict[str, Any]:
    names = ("lower", "upper", "envelopes_agree", "is_laminate", "reason")
    return {name: getattr(found, name) for name in names} | {"laminate": _tree(found.laminate)}


def _tree(node: "Laminate") -> dict[str, Any]:
    names = ("matrix", "weight", "fraction", "normal", "amplitude")
    return {name: getattr(node, name) for name in names} | {"children": list(map(_tree, node.children))}
