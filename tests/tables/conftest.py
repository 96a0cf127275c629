import pytest

import polyconvex as pc


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (tmp_path / "points").write_bytes(content.encode() if isinstance(content, str) else content)
        return pc.read_points(tmp_path / "points", *arguments, **options)

    return read
