"""Writes models.md by running `certify` on every model of the catalogue.

python docs/make_models_page.py
"""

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

The parameters show each model's usual range and signs; they are no fit to your material. Each verdict below
is exact, and holds at the parameters shown. The ranges of stretch are sampled,
[not proved](certify.md#when-an-energy-fails).
`python docs/make_models_page.py` writes this page.

| model | verdict | |
| --- | --- | --- |
"""


def matrix(rows):
    return "[" + "; ".join(" ".join(f"{x:.6g}" for x in row) for row in rows) + "]"


def section(model, result):
    yield f"\n## {model.name}\n\n{model.description}.\n\n```\nW = {model.text}"
    if model.params:
        yield ", ".join(f"{name} = {value}" for name, value in model.params.items())
    yield ", ".join(["F is {}×{}".format(*model.shape), *model.domain]) + "\n```\n"
    yield f"**{result.verdict.capitalize()}**: {result.reason}."
    if result.argument:
        yield "\n```\n" + "\n".join(result.argument) + "\n```"
    if result.kind:
        stretches = ", ".join(f"{s:.3g}" for s in np.linalg.svd(result.mean, compute_uv=False))
        yield f"It fails at F = `{matrix(result.mean)}` (stretches {stretches}), through `{result.blame}`."
        yield "\n| load path | stretches at which W equals its envelope |\n| --- | --- |"
        for path, ranges in result.stable_stretches.items():
            spans = (f"{low:g} to {high:g}" if low < high else f"{low:g}" for low, high in ranges)
            yield f"| {path} | {', '.join(spans) or 'none'} |"


if __name__ == "__main__":
    results = [(model, pc.certify(model())) for model in pc.models.values()]
    lines = [f"| [{m.name}](#{m.name}) | {r.verdict} | {m.description.split(' (')[0]} |" for m, r in results]
    lines += [line for pair in results for line in section(*pair)]
    Path(__file__).with_name("models.md").write_text(INTRODUCTION + "\n".join(lines) + "\n", encoding="utf-8")
