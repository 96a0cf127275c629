"""Results of simulations in VTU and XDMF files, in and out."""

import base64
import re
import zlib
from itertools import product

import h5py
import meshio
import numpy as np
import pytest

import polyconvex as pc
from polyconvex._tables.columns import Job, add_columns

A = np.array([[1.5, 0.25, 0.03], [-0.125, 0.75, 0.07], [0.02, -0.06, 1.125]])
CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], dtype=float)
TETRAS, F = np.array([[0, 1, 3, 4], [1, 2, 3, 6]]), np.array([A, A @ A])
U = CUBE @ (A - np.eye(3)).T


def between(nodes, *groups):
    return np.array([*nodes, *(nodes[list(group)].mean(axis=0) for group in groups)])


SQUARE, TETRA, RING = CUBE[:4], CUBE[TETRAS[0]], [(0, 1), (1, 2), (2, 3), (3, 0)]
HEXAHEDRON = between(CUBE, *RING, *np.add(RING, 4), *((k, k + 4) for k in range(4)))
FACES = [(0, 3, 4, 7), (1, 2, 5, 6), (0, 1, 4, 5), (2, 3, 6, 7), range(4), range(4, 8), range(8)]
LINEAR = {
    "triangle": TETRA[:3],
    "quad": SQUARE,
    "tetra": TETRA,
    "pyramid": np.array([*SQUARE, (0.5, 0.5, 1)]),
    "wedge": CUBE[[0, 1, 3, 4, 5, 7]],
    "hexahedron": CUBE,
    "VTK_LAGRANGE_TETRAHEDRON": TETRA,
}
QUADRATIC = {
    "triangle6": between(TETRA[:3], (0, 1), (1, 2), (2, 0)),
    "quad8": between(SQUARE, *RING),
    "quad9": between(SQUARE, *RING, range(4)),
    "tetra10": between(TETRA, (0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)),
    "hexahedron20": HEXAHEDRON,
    "hexahedron27": between(HEXAHEDRON, *FACES),
}


@pytest.fixture
def saved(tmp_path):
    def saved(point=None, cell=None, name="in.vtu", points=CUBE, cells=(("tetra", TETRAS),), **options):
        cell = {key: [values] for key, values in (cell or {}).items()}
        meshio.write(tmp_path / name, meshio.Mesh(points, list(cells), point, cell), **options)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("kind", LINEAR | QUADRATIC)
def test_displacements_that_a_cell_can_hold_give_their_gradient(saved, kind):
    nodes, rng = (LINEAR | QUADRATIC)[kind], np.random.default_rng(0)
    d = 3 if nodes[:, 2].any() else 2
    X, H = np.zeros_like(nodes), rng.normal(size=(d, d, d)) * (kind in QUADRATIC)
    X[:, :d] = nodes[:, :d] @ (np.eye(d) + 0.2 * rng.normal(size=(d, d)))
    u = np.zeros_like(X)
    u[:, :d] = X[:, :d] @ (A - np.eye(3))[:d, :d].T + np.einsum("ijk,pj,pk->pi", H, X[:, :d], X[:, :d])
    expected = A[:d, :d] + (H + H.mT) @ X[:, :d].mean(axis=0)
    cells = [(kind, [np.arange(len(X))])]
    assert pc.read_points(saved({"U": u}, points=X, cells=cells)).F[0] == pytest.approx(expected)
    moved = saved({"U": u}, points=X + u, cells=cells)
    assert pc.read_points(moved, deformed=True).F[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in.vtu", {"compression": None}),
        ("in.vtu", {"compression": "lzma", "header_type": "UInt64"}),
        ("in.vtu", {"binary": False}),
        *(("in.xdmf", {"data_format": form}) for form in ("XML", "HDF")),
    ],
)
def test_cell_data_point_data_and_displacements(saved, name, options):
    at_points = np.array([A + k for k in range(8)])
    for point, cell, expected in [
        ({"u": U}, {"F": F.reshape(2, 9), "Fp": np.ones((2, 9))}, F),
        ({"Deformation Gradient": at_points.reshape(8, 9)}, {}, at_points),
        ({"Displacement": U, "force": U + 1}, {"stress": np.ones((2, 9))}, [A, A]),
        ({}, {f"def_grad_{i}{j}": F[:, i, j] for j, i in product(range(3), repeat=2)}, F),
    ]:
        points = pc.read_points(saved(point, cell, name, **options))
        assert points.F.ravel() == pytest.approx(np.ravel(expected))
    assert points.columns == {"cell": ["0", "1"]}


def test_a_plane_tensor_that_was_padded_with_zeros(saved):
    path = saved(cell={"F": (padded := F * np.outer([1, 1, 0], [1, 1, 0])).reshape(2, 9)})
    assert np.array_equal(pc.read_points(path).F, F[:, :2, :2])
    assert np.array_equal(pc.read_points(path, plane_strain=True).F, padded + np.diag([0, 0, 1]))


def test_several_arrays_need_a_choice(saved):
    path = saved({"F": np.ones((8, 9)), "u": U}, {"F": F.reshape(2, 9), "defgrad": 2 * F.reshape(2, 9)})
    with pytest.raises(pc.InputError, match=r"'F', 'defgrad' could each give F.*--field"):
        pc.read_points(path)
    for field, expected in [("F", F), ("defgrad", 2 * F), ("point:F", np.ones((8, 9))), ("u", [A, A])]:
        assert pc.read_points(path, field=field).F.ravel() == pytest.approx(np.ravel(expected))
    assert np.array_equal(pc.read_points(path, field="F", by_columns=True).F, F.mT)
    with pytest.raises(pc.InputError, match=r"'stress', 'velocity'.*--field"):
        pc.read_points(saved({"velocity": U}, {"stress": np.ones((2, 9))}))


def appended(arrays, compressed=False, raw=True, pieces=1, labels=""):
    """A VTU file as ParaView writes it, with these arrays of cell data."""
    data, body = b"", '<FieldData><Array type="String" Name="title" format="ascii">65 0</Array></FieldData>'

    def array(name, values, more=""):
        nonlocal data
        offset, content = len(data), np.asarray(values, "<f8" if name[0].isupper() else "<i8").tobytes()
        head = [1, len(content), len(content), len(packed := zlib.compress(content))]
        parts = (
            [np.array(head, "<u4").tobytes(), packed]
            if compressed
            else [np.uint32(head[1]).tobytes() + content]
        )
        data += b"".join(parts if raw else map(base64.b64encode, parts))
        kind, width = "Float64" if name[0].isupper() else "Int64", np.size(values[0])
        about = f'type="{kind}" Name="{name}" NumberOfComponents="{width}" {more}'
        return f'<DataArray {about} format="appended" offset="{offset}"/>'

    for k in range(pieces):
        body += '<Piece NumberOfPoints="8" NumberOfCells="2"><CellData>'
        body += "".join(array(name, values.reshape(2, -1) + k, labels) for name, values in arrays.items())
        body += f"</CellData><Points>{array('Points', CUBE + k)}</Points><Cells>"
        body += array("connectivity", TETRAS.ravel()) + array("offsets", [4, 8]) + array("types", [10, 10])
        body += "</Cells></Piece>"
    compressor = 'compressor="vtkZLibDataCompressor"' * compressed
    start = f'<VTKFile type="UnstructuredGrid" version="2.2" byte_order="LittleEndian" {compressor}>'
    start += f"<UnstructuredGrid>{body}</UnstructuredGrid>"
    start += f'<AppendedData encoding="{"raw" if raw else "base64"}">\n _'
    return start.encode() + data + b"\n </AppendedData>\n</VTKFile>\n"


@pytest.mark.parametrize(("compressed", "raw"), list(product([False, True], repeat=2)))
def test_appended_data_in_several_pieces(read, compressed, raw):
    # Arrays of 4 + 16·5 bytes: the offset of one in base64 is that of a later one in bytes.
    arrays = {f"S{k}": np.ones((2, 5)) for k in range(3)} | {
        "G": np.ones((2, 5)),
        "H": np.zeros((2, 5)),
        "F": F,
    }
    assert np.array_equal(read(appended(arrays, compressed, raw, pieces=2)).F, [*F, *F + 1])
    labels = " ".join(f'ComponentName{k}="{x}"' for k, x in enumerate(["XX", "YY", "ZZ", "XY", "YX"]))
    assert not read(appended(arrays, compressed, raw, labels=labels), field="H").F.any()


def test_names_of_components_decide_their_order(read):
    labels = " ".join(f'ComponentName{k}="{j}{i}"' for k, (i, j) in enumerate(product("XYZ", repeat=2)))
    assert np.array_equal(read(appended({"F": F}, labels=labels)).F, F.mT)


def test_a_series_with_one_collection_for_each_field(tmp_path):
    """As DOLFINx writes it."""
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.update({"x": CUBE, "cells": TETRAS, "u0": 0 * U, "u1": U, "p0": CUBE[:, :1], "p1": CUBE[:, :1]})
    item = '<DataItem Dimensions="{}" Format="HDF">run.h5:/{}</DataItem>'.format
    text = '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid Name="mesh">'
    text += f'<Topology TopologyType="tetrahedron">{item("2 4", "cells")}</Topology>'
    text += f"<Geometry>{item('8 3', 'x')}</Geometry></Grid>"
    for name in "up":
        text += '<Grid GridType="Collection" CollectionType="Temporal">'
        for k in (0, 1):
            text += f'<Grid><xi:include xpointer="mesh"/><Time Value="{k / 2}"/>'
            text += f'<Attribute Name="{name}">{item("8 3", f"{name}{k}")}</Attribute></Grid>'
        text += "</Grid>"
    (path := tmp_path / "run.xdmf").write_text(text + "</Domain></Xdmf>")
    assert pc.read_points(path).F[1] == pytest.approx(A)
    assert "step 1 of 0 to 1, at time 0.5" in pc.read_points(path).notes[0]
    assert pc.read_points(path, step=0).F[1] == pytest.approx(np.eye(3))
    with pytest.raises(pc.InputError, match="no step 2"):
        pc.read_points(path, step=2)
    (tmp_path / "run.h5").unlink()
    with pytest.raises(pc.InputError, match=r"'run\.h5', which is missing"):
        pc.read_points(path)


def test_a_series_that_meshio_wrote(tmp_path, monkeypatch):
    """As FElupe's jobs write it."""
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("job.xdmf") as writer:
        writer.write_points_cells(CUBE, [("tetra", TETRAS)])
        for k in range(3):
            writer.write_data(k, {"Displacement": U}, {"Deformation Gradient": [F + k]})
    assert np.array_equal(pc.read_points("job.xdmf").F, F + 2)
    assert np.array_equal(pc.read_points("job.xdmf", step=1).F, F + 1)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_the_command_writes_the_mesh_back(run, tmp_path, suffix):
    cells = [("tetra", TETRAS[:1]), ("triangle", [[0, 1, 2]]), ("tetra", TETRAS[1:])]
    own = {"energy": [[7.0], [8.0], [9.0]]}
    meshio.write("in.xdmf", meshio.Mesh(CUBE, cells, {"u": U, 'σ<"1"': CUBE[:, 0]}, own))
    status, out, error = run("envelope", "|F|^2", "--points", "in.xdmf", "--output", f"out{suffix}")
    assert (status, "all closed" in out, "left out 1 cell" in error) == (0, True, True)
    mesh = meshio.read(f"out{suffix}")
    data = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    assert [block.data.tolist() for block in mesh.cells] == [np.array(nodes).tolist() for _, nodes in cells]
    assert np.array_equal(mesh.point_data['σ<"1"'], CUBE[:, 0])
    assert (data["input_energy"].tolist(), data["closed"].tolist()) == ([7, 8, 9], [1, -1, 1])
    assert data["value"] == pytest.approx([np.sum(A**2), np.nan, np.sum(A**2)], nan_ok=True)
    assert data["F"][2] == pytest.approx(A.ravel())
    assert data["P"][2] == pytest.approx(2 * A.ravel(), abs=1e-5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.h5", "in.xdmf", f"out{suffix}"]


def test_any_function_can_add_columns(saved, tmp_path):
    def compute(W, F):
        return {"big": W(F) > 8, "row": F[:, 0], "word": np.where(W(F) > 8, "yes", "no")}

    energy, at_points = ((2, 2), lambda shape: pc.Energy("|F|^2", shape)), np.arange(32.0).reshape(8, 4) / 8
    for name in ("out.vtu", "out.npz"):
        written = add_columns(energy, saved({"F": at_points}), tmp_path / name, Job(compute, chunk=3))
    big = np.sum(at_points**2, axis=1) > 8
    assert (written.rows, written.true) == (8, {"big": big.sum()})
    data = meshio.read(tmp_path / "out.vtu").point_data
    assert (list(data), data["big"].tolist()) == (["F", "big", "row"], big.tolist())
    assert np.array_equal(data["row"], at_points[:, :3] * [1, 1, 0])
    with np.load(tmp_path / "out.npz") as table:
        assert (table["row2"].tolist(), table["word"][-1]) == (at_points[:, 1].tolist(), "yes")
    with pytest.raises(pc.InputError, match="no mesh"):
        add_columns(energy, np.eye(2), tmp_path / "out.vtu", Job(compute))


def test_refusals_name_their_cause(saved, read, capsys):
    good = saved({"u": U}, binary=False).read_text()
    capsys.readouterr()
    for text, message in [
        (good[: len(good) // 2], "cut short"),
        (good.replace('NumberOfCells="2"', 'NumberOfCells="2000000000"'), "limit of 1 GB"),
        (good.replace('"UnstructuredGrid"', '"PUnstructuredGrid"'), "type 'PUnstructuredGrid'"),
        (good.replace("\n10\n10\n", "\n10\n11\n"), "cannot read all of it.*type 11"),
        (good.replace("\n3\n6\n", "\n3\n8\n"), "a point that it does not have"),
        (good.replace("\n3\n6\n", "\n3\n0\n"), "cell 1 has no volume"),
        (good.replace("5.00000000000e-01", "nan", 1), "point 1: .*not finite"),
        (re.sub("(?s)<PointData.*</PointData>", "", good), "no tensor or displacement"),
        ("<?xml version='1.0'?><html></html>", "XML of another kind"),
    ]:
        with pytest.raises(pc.InputError, match=message):
            read(text)
    assert capsys.readouterr() == ("", "")
    with pytest.raises(pc.InputError, match="only in solid cells"):
        pc.read_points(saved({"u": U}, cells=[("triangle", [[0, 1, 6]])]))
    with open(path := saved({"u": U}), "ab") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(pc.InputError, match="limit of 1 GB"):
        pc.read_points(path)


def test_damage_gives_points_or_an_input_error(saved, read, capsys):
    rng, refused = np.random.default_rng(0), 0
    samples = [
        saved({"u": U}, binary=False).read_bytes(),
        saved({"u": U}, {"F": F.reshape(2, 9)}).read_bytes(),
        saved({"u": U}, name="in.xdmf", data_format="XML").read_bytes(),
        appended({"F": F}, pieces=2),
    ]
    capsys.readouterr()
    for sample, _ in product(samples, range(100)):
        data, digits = bytearray(sample), [match.start() for match in re.finditer(rb"[0-9]", sample)]
        data[rng.choice(digits) if rng.random() < 0.6 else rng.integers(len(data))] = rng.choice(
            list(b"0129- Ae")
        )
        try:
            assert np.isfinite(read(bytes(data)).F).all()
        except pc.InputError:
            refused += 1
    assert 100 < refused < 350
    assert capsys.readouterr() == ("", "")
