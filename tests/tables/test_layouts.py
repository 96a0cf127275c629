"""Tables and arrays as other programs lay them out: the right matrices, or a message with both readings."""

import io
import json
import struct

import numpy as np
import pytest
from scipy.io import savemat

import polyconvex as pc

# No two entries of a matrix agree, so that any other order shows.
F = np.array([[[1.5, 0.25, 0.03], [-0.125, 0.75, 0.07], [0.02, -0.06, 1.125]]]) * [[[1]], [[1.25]], [[0.5]]]
ROWS, VOIGT, MTEST = "11 12 13 21 22 23 31 32 33", "11 22 33 23 13 12 32 31 21", "11 22 33 12 21 13 31 23 32"
XYZ = str.maketrans("123", "xyz")


def names(form, order=ROWS, separator=" "):
    return separator.join(
        form.format(ij=ij, xy=ij.translate(XYZ), k=k, n=k + 1) for k, ij in enumerate(order.split())
    )


def lines(order=ROWS, separator=" ", before="", after="", points=F):
    rows = (separator.join(str(f[int(i) - 1, int(j) - 1]) for i, j in order.split()) for f in points)
    return "".join(f"{before}{row}{after}\n" for row in rows)


def febio(separator, data=None):
    data = data or names("F{xy}", separator=";")
    record = "*Step  = {0}\n*Time  = 0.{0}\n*Data  = " + data + "\n"
    return "*Title = bar\n" + "".join(
        record.format(k) + lines(ROWS, separator, f"7{separator}", points=[F[k]]) for k in range(3)
    )


def mtest(labels):
    legend = [
        f"{k + 1}th component of the deformation gradient (F{x.upper()})"
        for k, x in enumerate(labels.split())
    ]
    legend += [f"state {k}" for k in range(15)]
    return "# first column: time\n" + "".join(f"# {k + 2} column: {text}\n" for k, text in enumerate(legend))


LAYOUTS = {
    "abaqus": f"Element Label, IntPt,{names('   SDV_F{ij}', separator=',')}\n" + lines(ROWS, ",", "4,1,"),
    "abaqus DG": names("DG-DG{ij}", VOIGT, ",") + "\n" + lines(VOIGT, ","),
    "umat": names("DFGRD1_{ij}") + "\n" + lines(),
    "with stresses": f"{names('S{ij}')} {names('defgrad_{xy}')}\n" + lines(before="9 " * 9),
    "damask 2": f"1 header\ninc {names('{n}_f')} {names('{n}_p')}\n" + lines(before="0 ", after=" 9" * 9),
    "damask 3": f"# run\n{names('3x3:{n}_F')} 1_pos 2_pos 3_pos\n" + lines(after=" 0 0 0"),
    "febio": febio(" "),
    "febio with commas": febio(","),
    "mtest": mtest(names("{xy}", MTEST)) + lines(MTEST, before="0.5 ", after=" 0" * 15),
    "column legend": names("# Column {n}: F{ij}", VOIGT, "\n") + "\n" + lines(VOIGT, ","),
    "paraview": names('"F:{k}"', separator=",") + ',"Points:0"\n' + lines(ROWS, ",", after=",0"),
    "paraview's spreadsheet": names("Deformation Gradient_{k}", separator=",") + "\n" + lines(ROWS, ","),
    "pandas": names("{k}", separator=",") + "\n" + lines(ROWS, ","),
    "pandas through a spreadsheet": names("{k}.00", separator=";") + "\n" + lines(ROWS, ";"),
    "damask in capitals": names("3X3:{n}_F") + "\n" + lines(),
    "pandas with an index": "," + names("{k}", separator=",") + "\n" + lines(ROWS, ",", "5,"),
    "comment": f"# {names('DG{ij}', VOIGT)}\n" + lines(VOIGT),
    "comment of letters": f"% {names('{xy}', VOIGT)}\n" + lines(VOIGT),
    "comment of digits": f"# {names('{ij}', VOIGT)}\n" + lines(VOIGT),
    "comment with words": f"# The order is {names('F{ij}', VOIGT, ', ')}\n# run 2\n" + lines(VOIGT),
    "comment in brackets": f"## [{names('{xy}', VOIGT, '; ')}]\n" + lines(VOIGT, "\t"),
    "comment with a label": f"# columns: time {names('F{ij}', VOIGT)}\n" + lines(VOIGT, ",", "0.1,"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_need_no_option(read, name):
    text = LAYOUTS[name]
    for variant in (text, text.replace("\n", "\r\n").encode("utf-16"), text.replace("\n", "\n\n")):
        assert np.array_equal(read(variant).F, F)
        assert np.array_equal(read(variant, (3, 3)).F, F)


def test_legends_name_the_carried_columns(read):
    assert read(febio(",")).columns == {
        "step": list("012"),
        "time": ["0.0", "0.1", "0.2"],
        "element": ["7"] * 3,
    }
    assert read(febio(",")).rows.tolist() == [5, 9, 13]
    assert list(read(LAYOUTS["mtest"]).columns)[:2] == ["time", "state 0"]
    assert read(LAYOUTS["pandas with an index"]).columns == {"index": ["5"] * 3}


@pytest.mark.parametrize("labels", ["xx yy zz xy yx", "rr zz tt rz zr"])
def test_five_components_of_a_plane_or_axisymmetric_state(read, labels):
    expected = F * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    text = mtest(labels) + lines("11 22 33 12 21", before="0 ", after=" 0" * 15)
    assert np.array_equal(read(text).F, expected)
    assert np.array_equal(read(text, plane_strain=True).F, expected)


def test_several_groups_need_a_choice(read):
    text = f"{names('Fe{ij}')} {names('Fp{ij}')}\n" + lines(before="9 " * 9)
    for content in (text, text.replace("Fe", "DG").replace("Fp", "SDV_F")):
        with pytest.raises(pc.InputError, match="--field"):
            read(content)
    assert np.array_equal(read(text, field="fp").F, F)
    assert len(read(text, field="Fp").columns) == 9
    with pytest.raises(pc.InputError, match=r"'G' names no.*'Fe', 'Fp'"):
        read(text, field="G")
    plain = read(text.replace("Fp", "F"))
    assert np.array_equal(plain.F, F)
    assert "not Fe" in plain.notes[0]


def test_an_open_reading_is_noted_and_can_be_changed(read):
    for text in (LAYOUTS["paraview"], "# a b c d e f g h i\n" + lines()):
        assert "--by-columns" in read(text).notes[0]
        assert np.array_equal(read(text, by_columns=True).F, F.mT)
    assert "Voigt" in read("1 1 1 0 0 0 0 0 0\n").notes[0]
    assert "pandas" in read(LAYOUTS["pandas"]).notes[0]
    assert len(read("0.0,1,2,3\n1,0,0,1\n")) == len(read("0,1,2,3\n4,5,6,7\n")) == 2
    assert read(lines(after=" 0" * 16), (5, 5)).F.shape == (3, 5, 5)
    assert np.array_equal(read("# column-major\n" + lines(), by_columns=True).F, F.mT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(after=" 0" * 16), "25 numbers: a 5×5 matrix, or a smaller one"),
        (lines(after=" 0" * 7), "--shape 4x4"),
        (f"# {names('A{ij}', VOIGT)}\n" + lines(VOIGT), "--field 'A'"),
        ("# stored column-major\n" + lines(), "'column-major'.*--by-columns"),
        ("# Voigt notation\n" + lines(), "'Voigt notation'.*name the columns"),
        (LAYOUTS["abaqus"].replace("SDV_F23", "SDV7"), "no column SDV_F23"),
        (LAYOUTS["mtest"].replace(" 0\n", "\n"), "24 cell"),
        (febio(",", "my record"), "called 'my record'"),
        (febio(",").replace("0.2\n*Data  = Fxx;Fxy", "0.2\n*Data  = Fxy;Fxx"), "row 12: .*other data"),
        ("# vtk DataFile Version 3.0\n", "save it as .vtu"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read, text, message):
    with pytest.raises(pc.InputError, match=message):
        read(text)


def npy(array):
    np.save(data := io.BytesIO(), array)
    return data.getvalue()


def mat(compressed=False, **variables):
    savemat(data := io.BytesIO(), variables, do_compression=compressed)
    return data.getvalue()


def test_arrays_with_the_matrix_in_front(read):
    many = np.concatenate([F, F + 1, F + 2, F + 3])
    for batch in ((12,), (4, 3), (12, 1)):
        array = np.moveaxis(many.reshape(*batch, 3, 3), (-2, -1), (0, 1))
        assert np.array_equal(read(npy(array), (3, 3)).F, many)
        assert np.array_equal((points := read(npy(array))).F, many)
        assert "first two axes" in points.notes[0]
        assert "last two axes" in points.notes[0]
    assert read(npy(many)).notes == ()
    assert "first two axes" in read(npy(F)).notes[0]
    with pytest.raises(pc.InputError, match=r"3 matrices 2×2 .*, or 2 matrices 2×3"):
        read(npy(np.ones((2, 2, 3))))
    with pytest.raises(pc.InputError, match="--shape 5x5"):
        read(npy(np.ones((7, 25))))


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab(read, compressed):
    pages, others = np.moveaxis(F, 0, -1), {"title": "bar", "n": 3, "s": {"a": 1}, "z": [1j, 2]}
    assert np.array_equal(read(mat(compressed, t=[0, 1, 2], F=pages, **others)).F, F)
    assert np.array_equal(
        read(mat(compressed, G=pages[..., :2].astype("f4"), **others)).F, F[:2].astype("f4")
    )
    assert np.array_equal(read(mat(compressed, F=F[:2]), (3, 3)).F, F[:2])
    assert np.array_equal(
        read(mat(compressed, F=np.stack([pages, pages + 1], axis=3)), (3, 3)).F, [*F, *F + 1]
    )
    assert np.array_equal(read(mat(compressed, F=F.mT.reshape(3, 9)), by_columns=True).F, F)
    assert read(mat(compressed, F=np.array([[1, 2], [3, 4]], "u1"))).F.tolist() == [[[1, 2], [3, 4]]]
    two = mat(compressed, A=pages, B=2 * pages)
    assert np.array_equal(read(two, field="B").F, 2 * F)
    for data, message in [
        (two, "'A', 'B'.*--field"),
        (two[:-9], "cut short"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
    ]:
        with pytest.raises(pc.InputError, match=message):
            read(data)


def test_an_oversized_matlab_array_is_refused_unread(read):
    data = mat(F=np.ones((3, 3, 7))).replace(struct.pack("3i", 3, 3, 7), struct.pack("3i", 3, 3, 10**9))
    with pytest.raises(pc.InputError, match="limit of 1 GB"):
        read(data)


def test_plane_points_with_a_solid_model(run, tmp_path):
    (tmp_path / "plane.csv").write_text("F11,F12,F21,F22\n1,0,0,1\n1.5,0.25,0,1\n")
    (tmp_path / "solid.toml").write_text('energy = "I1 - 3 + (J - 1)^2"')
    command = ["--points", "plane.csv", "--json"]
    for model, extra in [("solid.toml", []), ("I3", []), ("neo-hooke", []), ("I1", ["--shape", "3x3"])]:
        status, _, error = run("envelope", model, *command, *extra)
        assert (status, "--plane-strain" in error) == (2, True)
    for extra, energies in [("--plane-strain", [0, 1.5625]), ("--shape=2x2", [-1, 0.5625])]:
        _, out, error = run("envelope", "solid.toml", *command, extra)
        assert json.loads(out)["energy"] == pytest.approx(energies)
        assert ("F33 = 1" in error) == (extra == "--plane-strain")
    status, out, error = run("envelope", "I1 - 2", *command)
    assert (json.loads(out)["energy"][0], "as a 2×2 energy" in error) == (0, True)


def test_plane_strain_of_bare_numbers_and_arrays(read):
    for data in ("1 2 3 4\n", npy([[[1, 2], [3, 4]]])):
        assert read(data, plane_strain=True).F.tolist() == [[[1, 2, 0], [3, 4, 0], [0, 0, 1]]]
        with pytest.raises(pc.InputError, match="--plane-strain"):
            read(data, (3, 3))


def test_damage_gives_points_or_an_input_error(read):
    rng, refused = np.random.default_rng(0), 0
    texts = [
        LAYOUTS[name].encode() for name in ("febio", "mtest", "damask 3", "pandas", "comment with words")
    ]
    for sample in [*texts, mat(F=F), mat(True, F=F, s={"a": 1})]:
        for trial in range(60):
            data = bytearray(sample[: rng.integers(len(sample))] if trial < 10 else sample)
            for place in rng.integers(len(data), size=3) if data else ():
                data[place] = rng.choice(list(b'\0\n ,;:_*="#19Fx(\xff\x0e'))
            try:
                assert np.isfinite(read(bytes(data)).F).all()
            except pc.InputError:
                refused += 1
    assert 100 < refused < 400
