import pytest

import daskxi as dx
from daskxi.files.nz import read_nz


def read(tmp_path, text, names=None):
    (tmp_path / "nz").write_text(text)
    table = read_nz(tmp_path / "nz", names)
    return table.redshifts.tolist(), table.values.tolist()


def test_bins_are_found_or_named(tmp_path):
    wide = "# mid lo hi n\n1.5 1 2 7\n2.5 2 3 8\n3.5 3 4 9\n"
    for names in (["mid", "n"], ["lo", "hi", "n"]):
        assert read(tmp_path, wide, names) == ([1, 2, 3, 4], [7, 8, 9])
    assert read(tmp_path, "1 2 7\n2 3 8\n") == ([1, 2, 3], [7, 8])
    assert read(tmp_path, "4 5 8\n1 2 7\n", [0, 1, 2]) == ([1, 2, 4, 5], [7, 0, 8])
    assert read(tmp_path, "3 9\n2 8\n1 7\n") == ([1, 2, 3], [7, 8, 9])


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("1 7 0.1\n2 8 0.1\n", None, "has 3 columns"),
        ("1 3 7\n2 4 8\n", [0, 1, 2], "overlap"),
        ("1 7\n2 8\n3 nan\n", None, r"nz, column 1, line 3: found nan.*Mend or remove"),
    ],
)
def test_tables_that_leave_a_doubt(tmp_path, text, names, message):
    with pytest.raises(dx.InputError, match=message):
        read(tmp_path, text, names)


@pytest.mark.parametrize(
    "text",
    ["nbar,z\n7,1\n8,2\n", "value,z\n7,1\n8,2\n", "id,z,n(z)\n5,1,7\n9,2,8\n", "1,7,\n2,8,\n"],
)
def test_usual_names_come_before_the_order_of_columns(tmp_path, text):
    assert read(tmp_path, text) == ([1, 2], [7, 8])
