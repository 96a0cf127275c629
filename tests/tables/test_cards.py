"""Cards of Abaqus and CalculiX as models."""

import json

import numpy as np
import pytest

import polyconvex as pc
from polyconvex._tables.models import load_model

F = np.array([[1.3, 0.2, 0.05], [-0.1, 0.85, 0.1], [0.04, -0.06, 0.95]])
H = "*HYPERELASTIC, "
# The Cauchy stress xx, yy, zz, xy, xz, yz that CalculiX 2.20 printed for one C3D8 element, moved by F.
CALCULIX = {
    H + "NEO HOOKE\n0.6, 0.2":
        "1.402043 0.3504934 0.525964 0.04779769 0.09293996 0.04248684",
    H + "MOONEY-RIVLIN\n0.5, 0.15, 0.2":
        "1.421784 0.3197671 0.5369493 0.04927614 0.09342501 0.05193553",
    H + "POLYNOMIAL\n0.5, 0.15, 0.2":
        "1.421784 0.3197671 0.5369493 0.04927614 0.09342501 0.05193553",
    H + "POLYNOMIAL, N=2\n0.5, 0.15, 0.07, -0.03, 0.02, 0.2, 0.05":
        "1.484761 0.3369024 0.5619827 0.05135381 0.09744708 0.05384304",
    H + "POLYNOMIAL, N=3\n0.5, 0.15, 0.07, -0.03, 0.02, 0.05, -0.04, 0.03\n0.01, 0.2, 0.05, 0.001":
        "1.506815 0.3474678 0.5748531 0.0518665 0.09841612 0.05439359",
    H + "REDUCED POLYNOMIAL, N=2\n0.5, 0.07, 0.2, 0.05":
        "1.363222 0.4325636 0.5878613 0.04230263 0.08225512 0.03760234",
    H + "YEOH\n0.5, -0.07, 0.03, 0.2, 0.05, 0.001":
        "1.316676 0.4870073 0.625453 0.0377122 0.07332927 0.03352195",
    H + "OGDEN\n0.9, 3., 0.2":
        "1.287726 0.4365888 0.5541847 0.0392866 0.07814446 0.02895133",
    H + "OGDEN, N=2\n0.9, 1.7, 0.2, -2.5, 0.2, 0.05":
        "1.347872 0.4245946 0.6111795 0.04117055 0.07771951 0.04454209",
    H + "OGDEN, N=3\n0.41, 1.3, 0.03, 5., 0.1, -2., 0.2, 0.05\n0.001":
        "1.081331 0.627984 0.7198211 0.02021012 0.03813542 0.02192005",
    H + "ARRUDA-BOYCE\n0.8, 1.4, 0.2":
        "1.440003 0.2824604 0.475618 0.05261559 0.1023081 0.04676941",
    "*HYPERFOAM, N=2\n0.8, 4., 0., 2., 0.2, 0.2":
        "0.7822782 -0.1308892 -0.02744784 0.04270645 0.08655328 0.02600325",
    "*HYPERFOAM, N=2\n0.8, 4., 0.1, -2., 0., 0.3":
        "0.797455 -0.1873704 -0.06140341 0.04570474 0.09162466 0.03125075",
    "*HYPERFOAM, N=3\n0.8, 4.5, 0.1, -2., 0.3, 1.5, 0.2, 0.3\n0.1":
        "1.091044 -0.216689 -0.04655753 0.06062045 0.1213251 0.04213438",
    # CalculiX puts values of its own in place of these zeros.
    H + "NEO HOOKE\n0.6, 0.":
        "2.465343 1.413793 1.589264 0.04779769 0.09293996 0.04248684",
    H + "YEOH\n0.5, -0.07, 0.03, 0.2":
        "1.456871 0.6272026 0.7656482 0.0377122 0.07332927 0.03352195",
    H + "ARRUDA-BOYCE\n0.8, 1.4, 0.":
        "1.87962 0.7220767 0.9152344 0.05261559 0.1023081 0.04676941",
}  # fmt: skip
CARD = H + "OGDEN, N=3\n0.41, 1.3, 0.03, 5., 0.1, -2., 0.2, 0.05\n0.001\n"
DECK = (
    "*Heading\n seal, 2 parts\n** *Hyperelastic, yeoh\n*Node\n1, 0., 0., 0.\n"
    f"*Material, name=Steel\n*Elastic\n2e5, 0.3\n"
    f'*Material, name="Soft, black"\n*Density\n1e-9,\n{CARD}*Step\n1., 1.\n'
)


@pytest.fixture
def card(tmp_path):
    def card(content, name="part.inp", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return pc.read_model(tmp_path / name, **options)

    return card


def cauchy(W, F):
    steps = 1e-5 * np.eye(9).reshape(3, 3, 3, 3)
    return (W(F + steps) - W(F - steps)) / 2e-5 @ F.T / np.linalg.det(F)


@pytest.mark.parametrize("text", CALCULIX, ids=lambda text: text[14:40])
def test_stresses_are_those_of_calculix(card, tmp_path, text):
    card(text)
    advice = " ".join(load_model(tmp_path / "part.inp").card.remarks({}))
    W = card(text, params=dict(option.strip().split("=") for option in advice.split("--param")[1:]))
    stress = cauchy(W, F)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    assert stress == pytest.approx(list(map(float, CALCULIX[text].split())), abs=2e-6)
    assert W(np.eye(3)) == pytest.approx(0, abs=1e-12)
    assert W(np.diag([1, 1, -1])) == np.inf


SAME = {
    "deck": DECK,
    "small letters": DECK.lower(),
    "windows": DECK.replace("\n", "\r\n").encode("utf-16"),
    "code page": b"** Pr\xfcfk\xf6rper\n" + DECK.encode(),
    "mark": CARD.encode("utf-8-sig"),
    "no blanks": CARD.replace(" ", ""),
    "many blanks": CARD.replace(",", " ,\t").replace("=", " = ").replace("\n", "  \n\n  "),
    "closing commas": CARD.replace("\n", ",\n"),
    "continued keyword": CARD.replace(" N=3", "\n N=3, MODULI=LONG TERM"),
    "order first": CARD.replace("OGDEN, N=3", "n=3, ogden"),
    "comment among the data": CARD.replace("0.001", "** D3\n0.001"),
    "fortran": CARD.replace("0.001", "1.D-3").replace("0.41", "+.41E+00").replace("-2", "−2"),
    "temperature": CARD.replace("0.001", "0.001, 20."),
    "one line": CARD.replace("0.05\n", "0.05, "),
    "parameters": "*PARAMETER\nmu = 0.41 # MPa\n" + CARD.replace("0.41", "<mu>"),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_card(card, name):
    expected = card(CARD)
    for W in (card(SAME[name]), card(SAME[name], "material.txt")):
        assert (W.text, W.params, W.domain) == (expected.text, expected.params, ())


@pytest.mark.parametrize("line", ["0.4, 0.1, 0.", "0.4, 0.1", "0.4, 0.1,, 20."])
def test_without_d_the_material_is_incompressible(card, line):
    W, G = card(f"*Hyperelastic, mooney\n{line}"), F / np.linalg.det(F) ** (1 / 3)
    assert (W(G), W(F)) == (pytest.approx(pc.models["mooney-rivlin"]()(G)), np.inf)
    soft = card(f"*Hyperelastic\n{line}", params={"D1": 0.5})
    assert soft(F) == pytest.approx(W(G) + 2 * (np.linalg.det(F) - 1) ** 2)
    assert card("*Hyperelastic\n0.4, 0.1, 0.5", params={"D1": 0}).text == W.text


def test_incompressible_ogden_is_ogdens(card):
    """His own moduli are 2μ/α."""
    W = card(H + "OGDEN, N=3\n0.4095, 1.3, 0.003, 5., 0.01, -2.")
    assert W(np.diag([2, 1, 0.5])) == pytest.approx(pc.models["ogden"]()(np.diag([2, 1, 0.5])))


@pytest.mark.parametrize(
    "text", [H + "MOONEY-RIVLIN{}\n0.5, 0.1", H + "ARRUDA-BOYCE{}\n0.8, 1.4", "*HYPERFOAM{}\n1., 3."]
)
def test_poissons_ratio(card, text):
    strain = 1e-4 * np.diag([1, -0.3, -0.3])
    W = card(text.format(", POISSON=0.3"))
    stress = cauchy(W, np.eye(3) + strain) - cauchy(W, np.eye(3) - strain)
    assert abs(stress[1, 1]) < 1e-4 * stress[0, 0]


def test_high_orders(card):
    constants = [f"0.{k + 10}" for k in range(18)]
    W = card(H + "POLYNOMIAL, N=4\n" + "\n".join(", ".join(constants[k : k + 8]) for k in (0, 8, 16)))
    assert list(W.params)[8:] == ["C03", "C40", "C31", "C22", "C13", "C04", "D1", "D2", "D3", "D4"]
    assert card(H + "REDUCED POLYNOMIAL, N=4\n" + "1., " * 8 + "\n20.")(2 * np.eye(3)) == pytest.approx(
        7**2 + 7**4 + 7**6 + 7**8
    )


def test_materials_and_included_files(card, tmp_path):
    (tmp_path / "library").mkdir()
    (tmp_path / "library" / "foam.inc").write_text("*MATERIAL, NAME=Foam\n*HYPERFOAM\n1., 2., 0.1\n")
    deck = DECK + "*INCLUDE, INPUT=library\\foam.inc\n"
    with pytest.raises(pc.InputError, match=r"'Soft, black', 'Foam'.*material="):
        card(deck)
    assert card(deck, material="FOAM").params == {"mu1": "1", "alpha1": "2", "nu1": "1/10"}
    assert card(deck, material="soft, black").text == card(CARD).text
    with pytest.raises(pc.InputError, match="no hyperelastic material 'Steel'"):
        card(deck, material="Steel")


def test_the_command_prints_what_it_understood(run, tmp_path):
    (tmp_path / "part.inp").write_text(
        DECK + "*Material, name=B\n*Hyperelastic, neo hooke\n0.75, 0\n*Mullins Effect\n"
    )
    status, out, error = run("envelope", "part.inp:b", "--at", "2 0 0; 0 1 0; 0 0 0.5", "--json")
    assert (status, json.loads(out)["energy"]) == (0, pytest.approx(0.75 * 2.25))
    for expected in ("W = C10*(I1 - 3)", "C10 = 0.75", "det(F) == 1", "MULLINS", "--param D1=0.0666667"):
        assert expected in error
    assert "did you mean 'C10'" in run("certify", "part.inp:B", "--param", "c10=1")[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*NODE\n1, 0, 0\n*INCLUDE, INPUT=gone.inp", "no \\*HYPERELASTIC.*'gone.inp', which is missing"),
        ("*INCLUDE, INPUT=part.inp", "limit of 10 levels"),
        (H + "YEOH, TEST DATA INPUT\n*UNIAXIAL TEST DATA\n1, 2", "fitted constants"),
        (H + "MARLOW", "cannot read 'MARLOW'"),
        ("*ANISOTROPIC HYPERELASTIC, HOLZAPFEL\n1, 2", "cannot read"),
        (H + "YEOH, OGDEN\n1, 2", "several forms"),
        (H + "YEOH, N=2\n1, 2", "N must be 3"),
        (H + "OGDEN, N=7\n1, 2", "N must be 1 to 6"),
        (H + "NEO HOOKE\n*STEP", "no constants"),
        (H + "NEO HOOKE\n1., 0.1, 20.\n0.8, 0.1, 80.", "line 3: a second set"),
        (H + "NEO HOOKE\n1., 0.1, 20., 5.", "4 numbers, and room for 3"),
        (H + "OGDEN, N=3\n1., 2., 3., 4., 5., 6.\n0.1, 0., 0.", "line 3: .*eight to a line"),
        (H + "POLYNOMIAL, N=3\n" + "1., " * 8, "ends early"),
        (H + "NEO HOOKE\n1. 0.1", "'1. 0.1' is not a number"),
        (H + "NEO HOOKE\n<mu>, 0.1", "PARAMETER"),
        (H + "MOONEY-RIVLIN\n0,5, 0,1", "decimal points"),
        (H + "YEOH\n1., 0., 0., 0., 0.1", "D1 = 0 .* D2"),
        (H + "OGDEN\n1., 0., 0.1", "alpha1 is 0"),
        (H + "NEO HOOKE\n0., 0.1", "moduli are 0"),
        (H + "NEO HOOKE, POISSON=0.4\n1., 0.1", "both POISSON and D1"),
        (CARD + CARD, "line 1 and line 4 both"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(card, text, message):
    with pytest.raises(pc.InputError, match=message):
        card(text)


def test_damage_gives_a_model_or_an_input_error(card):
    rng, refused = np.random.default_rng(0), 0
    for sample in (
        DECK,
        SAME["parameters"],
        "*HYPERFOAM, POISSON=0.1\n1., 2.\n",
        H + "ARRUDA\n1., 2., 0.1\n",
    ):
        for _ in range(75):
            data = bytearray(sample.encode())
            for place in rng.integers(len(data), size=2):
                data[place] = rng.choice(list(b'\0\n ,*="<-.e059\xff'))
            try:
                assert card(bytes(data)).shape == (3, 3)
            except pc.InputError:
                refused += 1
    assert 100 < refused < 300
