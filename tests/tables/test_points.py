"""Files of points, as people save them: the clean file's result, or a message with the place."""

import datetime
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polyconvex as pc

CLEAN = (Path(__file__).parents[1] / "samples" / "points.csv").read_text(encoding="utf-8")
F = [[[0.5, 0.125], [-0.25, 0.75]], [[1.25, 0], [0.001, 1.5]], [[0.3, -0.2], [0.1, 0.4]], [[1, 0], [0, 1]]]
COLUMNS = {"element": ["007", "8", "9", "10"], "region": ["Nörd", "south side", "a, b", "east"]}
HEADER, BODY = CLEAN.split("\n", 1)
NAMES = ["F11", "F12", "F21", "F22"]


def separated(separator):
    return CLEAN.replace(",", separator).replace(f"a{separator} b", "a, b")


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": separated("\t"),
    "spaces": separated("   ").replace("south side", '"south side"'),
    "spaces after commas": separated(", "),
    "decimal commas": separated(";").replace(".", ","),
    "separator line": "sep=;\n" + separated(";"),
    "title": "Run 7, F12 varied\n\nsteps,4\n,,strain,,,\n" + CLEAN,
    "title in a code page": "Prüfung\n".encode("cp1252") + CLEAN.encode(),
    "empty rows": CLEAN.replace("\n8", "\n\n  \n,,,,,\n8") + ",,,,,\n\n",
    "empty last column": CLEAN.replace("\n", ",\n"),
    "units": f"{HEADER}\n,,[-],-,mm/mm,(1)\n{BODY}",
    "spelled names": CLEAN.replace("F11,F12,F21,F22", 'f_11, F_xy ,"F(2,1)",F22 [-]'),
    "counted from 0": CLEAN.replace("F11,F12,F21,F22", "F00,F01,F10,F11"),
    "commented header": "# " + CLEAN,
    "header again": CLEAN.replace("\n9", f"\n{HEADER}\n9"),
    "comments": CLEAN.replace("\n9", "\n# 9,old,1,2,3,4\n9"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "totals": CLEAN + "Total,,3.05,-0.075,-0.149,3.65\n",
    "fortran": CLEAN.replace("0.001", "1.0D-3").replace("0.75", "+.75d+00").replace("0.125", "0.125+000"),
    "minus signs": CLEAN.replace("-0.25", "(0.25)").replace("-0.2", "0.2-").replace("0.0,", "−0.0,"),
    "full width": CLEAN.replace("1.25", "１．２５"),
    "untidy text": CLEAN.replace("Nörd", " No\u0308rd\0"),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_table(read, name):
    points = read(SAME[name])
    assert (points.F.tolist(), points.columns) == (F, COLUMNS)


def test_rows_that_are_left_out_are_reported(read):
    assert "row 6" in read(SAME["totals"]).notes[0]
    assert "row 4" in read(SAME["comments"]).notes[0]
    assert read(SAME["empty rows"]).rows.tolist() == [2, 6, 7, 8]


def test_labels_that_only_look_like_totals_or_comments(read):
    points = read("part,F11\n#1,2\nplastic,3\ntotal,6\n")
    assert (points.F.ravel().tolist(), points.columns) == ([2, 3, 6], {"part": ["#1", "plastic", "total"]})


def test_columns_in_any_order_with_any_names(read):
    points = read(",F22,x,f21,F12,x,F11\n0,4,a,3,2,b,1\n")
    assert points.F.tolist() == [[[1, 2], [3, 4]]]
    assert points.columns == {"column_1": ["0"], "x": ["a"], "x_6": ["b"]}


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5,3,4",
        "1, 2.5, 3, 4,\n",
        "  1\t\t2.5   3 4  \n",
        "1;2,5;3;4",
        "1 2,5 3 4",
        "Shear test, with F12 varied\n\n1 2.5 3 4\n",
        "# a b c d\n1 2.5 3 4\n",
        "# F11 F12 F21 F22\n1 2.5 3 4\n",
    ],
)
def test_bare_numbers(read, text):
    assert read(text).F.tolist() == [[[1, 2.5], [3, 4]]]


def test_column_order_and_shapes(read):
    assert read("1 2 3 4 5 6", (2, 3)).F.tolist() == [[[1, 2, 3], [4, 5, 6]]]
    assert read("1 2 3 4 5 6", (2, 3), by_columns=True).F.tolist() == [[[1, 3, 5], [2, 4, 6]]]
    assert read("F11\n0,5\n2\n").F.ravel().tolist() == [0.5, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (CLEAN.replace("0.001", cell), f"row 3, column F21: .*{cell}")
            for cell in (
                "NaN",
                "inf",
                "1e999",
                "n/a",
                "#DIV/0!",
                "1_0",
                "10²",
                "1/2",
                "5%",
                "1 000",
                "true",
                "--1",
            )
        ),
        (CLEAN.replace("0.001", ""), "row 3, column F21: the cell is empty"),
        (CLEAN.replace("0.001", "0,001"), "row 3, column 7: the row has 7"),
        (CLEAN.replace(",0.001", ""), "row 3, column 6: the row has 5"),
        (CLEAN.replace("south", '"south'), "row 3: a quoted cell"),
        (CLEAN.encode("cp1252"), "row 2, column region: .*--encoding"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (separated(";").replace("1.25", "1,25"), "row 3, column F11: .*another decimal mark"),
        ("F11;F12\n1,250;2\n", "row 2, column F11: .*thousands"),
        (CLEAN.replace("F21", "G21"), "row 1: .*no column F21"),
        (CLEAN.replace("region", "f_12"), "columns 2 and 4 are both F12"),
        (CLEAN.replace("F11", "F11 [%]"), "no unit"),
        (f"{HEADER}\n,,%,%,%,%\n{BODY}", "row 2, column F11"),
        ("F11,F12\nn/a,n/a\n1,2\n", "row 2, column F11"),
        ("F11,F12\n#N/A,1\n1,2\n", "row 2, column F11"),
        ("C11,C12,C21,C22\n1,0,0,1\n", "row 1: no group of columns is called F.*--field 'C'"),
        ("a,b,c,d\n1,0,0,1\n", "row 1 .*neither a point nor a header.*delete it"),
        ("1,x,y,1\n1,0,0,1\n", "row 1 "),
        ("1,x,0,1\n1,0,0,1\n", r"row 1, column 2 \(F12\)"),
        (",0,0,1\n1,0,0,1\n", "row 1 has fewer cells"),
        ("7 1 0 0 1\n", "5 numbers.*name the columns"),
        ("1 0 0 1\n1 0 0\n", "row 2, column 4"),
        (HEADER, "no points"),
        ("", "empty"),
        ("Dear colleague,\n", "no table"),
        ("1," * 2**20, "limit"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"PK\3\4 cut", "damaged"),
        (bytes(500), "neither text"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_bad_and_ambiguous_files(read, content, message):
    with pytest.raises(pc.InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read(CLEAN.encode("cp1252"), encoding="cp1252").columns == COLUMNS
    assert read("F11;F12\n1,250;2\n", decimal_comma=True).F.tolist() == [[[1.25, 2]]]
    for options, message in [
        ({"shape": (3, 3)}, "2×2 matrix, and F is 3×3"),
        ({"by_columns": True}, "does not apply"),
        ({"encoding": "base64"}, "unknown encoding"),
    ]:
        with pytest.raises(pc.InputError, match=message):
            read(CLEAN, **options)


def test_a_fault_far_down_keeps_its_row(read):
    rows = ["F11;F12"] + ["0.5;1"] * 5000
    rows[4321] = "0,5;1"
    with pytest.raises(pc.InputError, match="row 4322, column F11"):
        read("\n".join(rows))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert pc.read_points("-").F.tolist() == F


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=8, max_size=8),
    st.sampled_from(["{!r}", "{:.17e}", "{:+.17g}"]),
    st.sampled_from([",.", ";,", "\t,", " ."]),
)
def test_every_digit_is_read(tmp_path_factory, values, style, marks):
    rows = [NAMES, *([style.format(x).replace(".", marks[1]) for x in values[k : k + 4]] for k in (0, 4))]
    file = tmp_path_factory.getbasetemp() / "digits.txt"
    file.write_text("\n".join(map(marks[0].join, rows)))
    assert pc.read_points(file, decimal_comma=True).F.ravel().tolist() == values


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def test_a_workbook_with_notes_margins_and_numbers_as_text(read):
    table = [
        [],
        [None, "Title"],
        [None, "day", *NAMES],
        [None, datetime.date(2024, 2, 1), 0.1, "0,5", "−3", 4],
    ]
    points = read(workbook(notes=[["made on", 2024]], data=table))
    assert (points.F.tolist(), points.columns) == ([[[0.1, 0.5], [-3, 4]]], {"day": ["2024-02-01"]})


def test_two_sheets_with_tables_need_a_choice(read):
    data = workbook(a=[NAMES, [1, 0, 0, 1]], b=[NAMES, [2, 0, 0, 2]])
    with pytest.raises(pc.InputError, match=r"'a', 'b'.*--sheet"):
        read(data)
    assert read(data, sheet="b").F[0, 0, 0] == 2


def test_formulas_give_their_saved_values_and_never_vanish(read):
    data, saved = workbook(a=[["F11"], [1], ["=A2+1"]]), io.BytesIO()
    with pytest.raises(pc.InputError, match=r"row 3, column F11: .*no saved value"):
        read(data)
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</f>", b"</f><v>2</v>"))
    assert read(saved.getvalue()).F.ravel().tolist() == [1, 2]


def npy(array):
    np.save(data := io.BytesIO(), array)
    return data.getvalue()


def test_arrays(read):
    many = np.arange(3000 * 4.0).reshape(-1, 2, 2)
    for array in (
        many,
        many.reshape(-1, 4),
        many.reshape(30, 100, 2, 2),
        np.asfortranarray(many),
        many.astype(">i4"),
    ):
        assert np.array_equal(read(npy(array)).F, many)
    assert np.array_equal(read(npy(many.reshape(-1, 4)), by_columns=True).F, many.mT)
    assert np.array_equal(read(npy(many[5])).F, many[5:6])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (npy(np.eye(4)), "one 4×4 point or four"),
        (npy([[1, 0, 0, 1], [1, np.nan, 0, 1]]), "row 2, column F12"),
        (npy(np.array([{}])), "real numbers"),
        (npy(np.ones((7, 3, 50))), "limit"),
        (npy(np.ones((5, 9)))[:-8], "cut short"),
        (npy(np.ones((5, 9)))[:20], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arrays(read, data, message):
    with pytest.raises(pc.InputError, match=message):
        read(data)


def test_damage_gives_points_or_an_input_error(read):
    rng, refused = np.random.default_rng(0), 0
    for sample in (
        CLEAN.encode(),
        b"1 2 3 4\n5 6 7 8\n",
        npy(np.array(F)),
        workbook(a=[NAMES, [1, 0, 0, 1]]),
    ):
        for _ in range(100):
            data = bytearray(sample)
            for place in rng.integers(len(data), size=3):
                data[place] = rng.choice(list(b'\0\n\t ,;"#-.e1F(\xff'))
            try:
                assert np.isfinite(read(bytes(data)).F).all()
            except pc.InputError:
                refused += 1
    assert 100 < refused < 400
