"""Writes models.md by running `certify` on every model of the catalogue.

python docs/make_models_page.py
"""

import math
from pathlib import Path

import numpy as np

import polyconvex as pc

INTRODUCTION = """\
# Models

Well-known energies with typical parameters. A name works in place of a formula in every command.

```
polyconvex models                     # the list
polyconvex models gent                # one model in full
polyconvex certify gent --param Jm=30
```

```python
import polyconvex as pc

model = pc.models["gent"]  # has name, description, text, shape, params and domain
W = model(Jm=30)           # an Energy; the other parameters keep their values
print(pc.certify(W).verdict)
```

The parameters show each model's usual range and signs; they are no fit to your material. Each verdict is
exact, and holds at the parameters shown. The last column is proved by
[`over`](certify.md#boxes-of-parameters): the model is polyconvex for all those constants together, with any
others as shown. It may be so beyond them too. `polyconvex certify NAME` gives the proof or the
counterexample, and `polyconvex stability NAME` the stable ranges.
`python docs/make_models_page.py` writes this page.

| model | verdict | polyconvex for all |
| --- | --- | --- |
"""
POSITIVE, NEGATIVE = (0, math.inf), (-math.inf, 0)
# The boxes to prove: names that may be anything from 0 up, and other ranges.
BOXES = {
    "neo-hooke": ("mu lam", {}),
    "neo-hooke-isochoric": ("mu kappa", {}),
    "neo-hooke-simo-taylor": ("mu kappa", {}),
    "neo-hooke-stable": ("mu lam", {}),
    "neo-hooke-incompressible": ("mu", {}),
    "mooney-rivlin": ("c1 c2", {}),
    "yeoh": ("kappa", {"c1": ("1/2", math.inf), "c2": ("-1/50", math.inf), "c3": ("1/1000", math.inf)}),
    "gent": ("mu Jm", {}),
    "arruda-boyce": ("mu lm kappa", {}),
    "ogden": (
        "mu1 mu2",
        {"alpha1": (1, math.inf), "alpha2": (1, math.inf), "mu3": NEGATIVE, "alpha3": (-math.inf, -1)},
    ),
    "ogden-compressible": ("mu lam", {"alpha": (1, math.inf)}),
    "ciarlet-geymonat": ("a b c", {}),
    "hartmann-neff": ("alpha c10 c01 kappa", {}),
    "holzapfel-gasser-ogden": ("mu k1 k2", {}),
    "holzapfel-ogden": ("a b a_f b_f a_s b_s", {"a_fs": (0, 0)}),
}


def admissible(model):
    if model.name not in BOXES:
        return ""
    names, others = BOXES[model.name]
    result = pc.certify(model(), over=dict.fromkeys(names.split(), POSITIVE) | others)
    if result.verdict != "polyconvex":
        raise SystemExit(f"{model.name}: {result.reason}")
    limits = result.statement.rstrip(".").split(" for all ")[1].split(" and ")[len(names.split()) :]
    return "; ".join([f"{', '.join(names.split())} ≥ 0", *limits])


def section(model, result):
    yield f"\n### {model.name}\n\n{model.description}.\n\n```\nW = {model.text}"
    if model.params:
        yield ", ".join(f"{name} = {value}" for name, value in model.params.items())
    yield ", ".join(["F is {}×{}".format(*model.shape), *model.domain]) + "\n```"
    if result.kind:
        stretches = ", ".join(f"{s:.3g}" for s in np.linalg.svd(result.mean, compute_uv=False))
        blame = f", through `{result.blame}`" if len(result.blame) < len(model.text) / 2 else ""
        yield f"\nIt fails at the stretches {stretches}{blame}."


if __name__ == "__main__":
    results = [(model, pc.certify(model())) for model in pc.models.values()]
    lines = [f"| [{m.name}](#{m.name}) | {r.verdict} | {admissible(m)} |" for m, r in results]
    lines += ["\nA value at which a formula divides by zero is left out.\n\n## Formulas"]
    lines += [line for pair in results for line in section(*pair)]
    Path(__file__).with_name("models.md").write_text(INTRODUCTION + "\n".join(lines) + "\n", encoding="utf-8")
