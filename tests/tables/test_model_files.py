"""Models in TOML files and from the catalogue, in Python and in the commands."""

from pathlib import Path

import pytest

import polyconvex as pc

SAMPLE = Path(__file__).parents[1] / "samples" / "model-v1.toml"
CLEAN = SAMPLE.read_text(encoding="utf-8")
PARAMS = {"mu": "5/2", "A": "[[1, 1/2], [0, 1]]", "B": "[[1, -1/2], [0, 1]]"}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "model.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return pc.read_model(tmp_path / "model.toml")

    return read


SAME = {
    "version 1": CLEAN,
    "no version": CLEAN.replace("version = 1", ""),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
    "comment in a code page": ("# Prüfung\n" + CLEAN).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "code fence": f"```toml\n{CLEAN}```",
    "no-break spaces": CLEAN.replace(" =", "\xa0="),
    "typographic quotes": CLEAN.replace('= "', "= “").replace('"\n', "”\n"),
    "greek": CLEAN.replace("mu", "μ").replace("-1/2", "−1/2"),
    "numbers as text": CLEAN.replace("2.5", '"2.5"').replace("[2, 2]", '"2x2"').replace("n = 1", 'n = "1"'),
    "other spellings": CLEAN.replace("params", "parameters").replace('["|F| <= 10"]', '"|F| <= 10"'),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_model(read, name):
    W = read(SAME[name])
    assert (W.shape, dict(W.params), W.domain) == ((2, 2), PARAMS, ("|F| <= 10",))
    assert W([[1, 0], [0, 1]]) == pytest.approx(2.5 / 16)


def test_decimals_are_exact(read):
    assert read(CLEAN.replace("2.5", "0.3333333333333333")).params["mu"] == f"{'3' * 16}/1{'0' * 16}"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a line such as energy"),
        (CLEAN.replace("version = 1", "version = 2"), "version 2"),
        (CLEAN.replace("domain", "domian"), "did you mean 'domain'"),
        (CLEAN.replace("[params]", ""), r"below \[params\]"),
        ('energy = "I1"\n[params]\ndomain = "J >= 0"', "move it above"),
        (CLEAN.replace("2.5", "5/2"), r"line 8(.|\n)*need quotes"),
        (CLEAN.replace("2.5", '"2,5"'), "decimal point"),
        (CLEAN.replace("2.5", "nan"), "mu.*NaN"),
        (CLEAN.replace("2.5", "true"), "mu.*real number"),
        (CLEAN.replace("[2, 2]", "2"), "shape must look like"),
        (CLEAN.replace('["|F| <= 10"]', "[1]"), "domain must be"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * 2**21, "limit"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_models(read, content, message):
    with pytest.raises(pc.InputError, match=message):
        read(content)


def test_arguments_override_the_file():
    W = pc.read_model(SAMPLE, params={"μ": 1}, domain=[])
    assert (dict(W.params), W.domain) == (PARAMS | {"mu": "1"}, ())
    with pytest.raises(pc.InputError, match="no parameter 'nu'; did you mean 'mu'"):
        pc.read_model(SAMPLE, params={"nu": 1})


def test_a_parameter_that_is_written_into_the_formula(tmp_path):
    (tmp_path / "fibre.toml").write_text('energy = "a = [cos(g), sin(g), 0]; W = |F*a|^2"')
    W = pc.read_model(tmp_path / "fibre.toml", params={"g": "pi/6"})
    assert W([[2, 0, 0], [0, 0, 0], [0, 0, 0]]) == pytest.approx(3)
