import numpy as np
import pytest

import ccdsl
from ccdsl.cli import main

TABLE = "day,north,south\nmon,1,10\ntue,2,10\nwed,3,10\nthu,20,30\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "days.csv").write_text(TABLE)
    return tmp_path


def test_the_file_is_a_weighted_empirical_distribution(folder, capsys):
    assert main(["reduce", "days.csv", "--keep", "2", "--columns", "north,south", "-o", "few.csv"]) == 0
    assert "Kantorovich distance: 0.5 (Manhattan" in capsys.readouterr().out
    assert (folder / "few.csv").read_text() == "row,day,north,south,weight\n2,tue,2.0,10.0,0.75\n4,thu,20.0,30.0,0.25\n"
    model = """
        set Shop = {north, south}
        set Kept = read("few.csv", column = "row")
        param weight[Kept] = read("few.csv", column = "weight")
        random demand[Shop] ~ empirical("few.csv", weights = weight)
        var stock
        minimize stock
        chance served: P(demand[north] + demand[south] <= stock) >= 0.7
    """
    assert ccdsl.solve(model).objective == pytest.approx(12)


def test_without_a_file_the_rows_alone_go_to_standard_output(folder, capsys):
    (folder / "own.csv").write_text("a;p\n1,5;1\n2,5;8\n7,5;1\n")
    assert main(["reduce", "own.csv", "--keep", "1", "--weights", "p"]) == 0
    out, err = capsys.readouterr()
    assert out == "row,a,weight\n2,2.5,1.0\n"
    assert "distance: 0.6 " in err


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (TABLE, "--keep 2", "`day` of `t.csv` holds text"),
        (TABLE, "--keep 5 --columns north", "5 rows cannot be kept from a table of 4"),
        (TABLE, "--keep 0", "whole number from 1"),
        (TABLE, "--keep 1 --columns nort", "did you mean `north`"),
        (TABLE, "--keep 1 --columns north --algorithm best", "no algorithm 'best'"),
        (TABLE, "--keep 1 --columns north -o t.csv", "replace the table itself"),
        (TABLE + "total,26,60\n", "--keep 1 --columns north", "summarises the others"),
        ("a,b\n1,2\n3,\n", "--keep 1", "row 3, column `b`: the cell is blank"),
        ("a,p\n1,2\n3,-1\n", "--keep 1 --weights p", "cannot be negative"),
        ("1.5,2\n3,4\n", "--keep 1", "starts with numbers"),
        ("id,a\n" + "".join(f"{k},7\n" for k in range(9)), "--keep 1", "seems to number the rows"),
        ("a\n" + "1\n" * 201, "--keep 1 --algorithm exact", "up to 200 rows"),
    ],
    ids=range(12),
)
def test_bad_input_is_named_and_nothing_is_written(folder, capsys, text, flags, message):
    (folder / "t.csv").write_text(text)
    assert main(["reduce", "t.csv", "-o", "out.csv", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in folder.iterdir()) == ["days.csv", "t.csv"]
    assert (folder / "t.csv").read_text() == text


def test_an_array_and_a_seed():
    points = np.random.default_rng(0).normal(size=(200, 2))
    assert ccdsl.reduce(points, 9, seed=3) == ccdsl.reduce(points.tolist(), 9, seed=3)
    assert ccdsl.reduce(points, 9, performance=points[:, 0] * 50).performance_error == pytest.approx(0, abs=1e-9)
    for bad in ({"weights": [1, 2]}, {"norm": 3}, {"columns": ["a"]}, {"performance": np.full(200, np.nan)}):
        with pytest.raises(ccdsl.InputError):
            ccdsl.reduce(points, 9, **bad)
