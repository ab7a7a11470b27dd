"""Files as people save them."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy import sparse

from ebhcc import read_cov, read_table
from ebhcc.tools.files import rows, sources

CLEAN = "gene,z\n007,1250.5\nNA,-0.25\nGröße x,3\n"
EXPECTED = {"007": 1250.5, "NA": -0.25, "Größe x": 3}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def workbook(**sheets):
    book, saved = Workbook(), io.BytesIO()
    for name, content in sheets.items():
        page = book.create_sheet(name)
        for row in content:
            page.append(row)
    book.save(saved)
    return saved.getvalue()


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"ending {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,\n")},
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "semicolons": SEMICOLONS,
    "excel's hint": "sep=;\n" + SEMICOLONS,
    "padding": CLEAN.replace(",", " , "),
    "capitals": CLEAN.replace("gene,z", "GENE,Z"),
    "title": "Results of trial 7\n" + CLEAN,
    "padded title": "Results, final;\n;\n" + SEMICOLONS,
    "comments": "# made on 1.2.2024\n# by, me\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "grouping and minus": 'gene;z\n007;1.250,5\nNA;−0,25\n"Größe x";3',
    "quoted commas": 'gene,z\n007,"1250,5"\nNA,"-0,25"\nGröße x,3',
    "write.table": '"z"\n"007" 1250.5\n"NA" -0.25\n"Größe x"   3\n',
    "write.table with decimal commas": '"z"\n"007" 1250,5\n"NA" -0,25\n"Größe x" 3\n',
    "write.csv": '"","z"\n"007",1250.5\n"NA",-0.25\n"Größe x",3\n',
    "row numbers": '"","gene","z"\n"1","007",1250.5\n"2","NA",-0.25\n"3","Größe x",3\n',
    "labels last": "z,gene\n1250.5,007\n-0.25,NA\n3,Größe x\n",
    "xlsx": workbook(
        notes=[["read me"]], data=[["Title"], [], [None, "gene", "z"], *([None, *row] for row in EXPECTED.items())]
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table(name):
    assert read(SAME[name], columns=["z"]).iloc[:, 0].to_dict() == read(SAME[name]).iloc[:, 0].to_dict() == EXPECTED


@pytest.mark.parametrize(
    "content, warning",
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        ("Our, title\n\n" + CLEAN, "Line 1.* title"),
        (CLEAN + "\nSource: our laboratory\n", "line 6 on was taken for a note"),
        (CLEAN + "Total,1253.25\n", "sum of the others"),
    ],
)
def test_a_guess_is_announced(content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(content).z.to_dict() == EXPECTED


@pytest.mark.parametrize(
    "content, values",
    [
        ("1.5\n2\nInf", [1.5, 2, np.inf]),
        ("7", [7]),
        ("e value\n1,5\n22,25", [1.5, 22.25]),
        ("1,5\n2\n3,5", [1.5, 2, 3.5]),
        ("-0,5\n2,5", [-0.5, 2.5]),
        ('e\n1.5\n""\n2', [1.5, np.nan, 2]),
        (",0\n0,1.5\n1,2.5", [1.5, 2.5]),
        ("a,5\nb,25", [5, 25]),
        ("id,e\n1,5\n2,25", [5, 25]),
    ],
)
def test_one_column(content, values):
    assert np.array_equal(read(content), np.array(values)[:, None], equal_nan=True)


@pytest.mark.parametrize(
    "content, message, option, last",
    [
        ("1,5\n2,25", "decimal mark or a separator", {"decimal": ","}, 2.25),
        ("1,5\n2,25", "decimal mark or a separator", {"sep": ","}, 25),
        ("g;e\na;1.250\nb;2.500", "may be 1.25 or 1250", {"decimal": ","}, 2500),
        ('g,e\na,"1,250"\nb,7', "may be 1250 or 1.25", {"decimal": "."}, 7),
        ("n,3\ng,e\na,1.5\nb,2.5\nc,3.5", "pass skip=1", {"skip": 1}, 3.5),
        (workbook(a=[[1]], b=[[2]]), "Choose one, as in sheet='a'", {"sheet": "B"}, 2),
        ("g,e\näöüäöü,1".encode() + b"\n\xe4,2", "Line 3 is not valid utf-8", {"encoding": "latin-1"}, 2),
    ],
    ids=range(7),
)
def test_a_doubt_names_the_option_that_settles_it(content, message, option, last):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **option).iloc[-1, -1] == last


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "nothing in it"),
        ("gene,z\n", "a header and no data"),
        ("g,z\na,1O\nb,2\nc,3", "line 2, '1O' in column 'z' is not a number"),
        ("x,y\n1.5,2\n2..5,3\n3.5,4", "line 3, '2..5' in column 'x'"),
        ("g;z\na;1.5\nb;2,5", "another decimal mark"),
        ("g,z\na,1.5\nb,c,2.5\nd,3\ne,4", "Line 3 has 3 cells"),
        ("g,z\na,1,5\nb,2,25", "one more cell than the header"),
        ("x y z\n1 2 3\n4 5\n6 7 8\n1 2 4", "Line 3 has 2 cells"),
        ('g,z\n"a,1.5\n"b",2.5\nc,3\nd,4', "Line 2 opens a quotation mark"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (workbook(a=[[1]])[:900], "damaged"),
    ],
    ids=range(12),
)
def test_a_fault_is_named(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@settings(max_examples=60)
@given(
    st.lists(st.text(st.characters(exclude_categories=["Cc", "Cs"]), max_size=6), min_size=1, max_size=6, unique=True),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_labels_stay_as_typed(labels, dialect):
    values = pd.Series(np.arange(len(labels)) + 0.5, pd.Index(labels, name="id"), name="z")
    assert list(read(values.to_csv(sep=dialect[0], decimal=dialect[1])).z.items()) == list(values.items())


def test_a_covariance_in_every_form(tmp_path):
    matrix = np.array([[2, -0.5, 0], [-0.5, 1, 0.25], [0, 0.25, 1]])
    for labels in ["a", "b", "c"], ["101", "102", "103"], ["0", "1", "2"]:
        frame = pd.DataFrame(matrix, labels, labels)
        for options in (
            {},
            {"index": False},
            {"header": False},
            {"index_label": False, "sep": " "},
            {"sep": ";", "decimal": ","},
        ):
            assert read_cov(io.StringIO(frame.to_csv(**options))).equals(frame)
    np.save(tmp_path / "c.npy", matrix)
    np.savetxt(tmp_path / "c.txt", matrix)
    sparse.save_npz(tmp_path / "c.npz", sparse.csr_array(matrix))
    for name in "c.npy", "c.txt", "c.npz":
        for source in tmp_path / name, io.BytesIO((tmp_path / name).read_bytes()):
            assert np.array_equal(sparse.csr_array(read_cov(source)).toarray(), matrix)
    assert sparse.issparse(read_cov(tmp_path / "c.npz"))


def test_a_covariance_that_is_none(tmp_path):
    np.savez(tmp_path / "oblong.npz", np.eye(2, 3))
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    np.savez(tmp_path / "wild.npz", format="csr", shape=[2, 2], data=[1.0, 1.0], indices=[0, 99], indptr=[0, 1, 2])
    (tmp_path / "oblong.csv").write_text("1,0.5\n0.5,1\n0.1,0.2")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=f"{path.name}: (This is no array|A covariance must be square)"):
            read_cov(path)


def test_the_size_limit(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**11)  # far too large to be read
    with pytest.raises(ValueError, match="limit of 1 GB"):
        read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(sources, "LIMIT", 10_000)
    packed, text = io.BytesIO(), b"1\n" * 10_000
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", text)
    for content in text, gzip.compress(text), packed.getvalue():
        with pytest.raises(ValueError, match="over the limit"):
            read(content)


@pytest.mark.parametrize(
    "content, expected",
    [
        ("gene,2024\na,1.5\nb,40.5", {"a": 1.5, "b": 40.5}),
        (",gene,e\n0,a,1.5\n2,c,3\n1,b,40", {"a": 1.5, "c": 3, "b": 40}),
        (",sign,e\n672,up,1.5\n7157,up,3\n19,down,4", {"672": 1.5, "7157": 3, "19": 4}),
        ("```csv\ngene,e\na,1.5\nb,2\n```\n", {"a": 1.5, "b": 2}),
    ],
)
def test_the_header_and_the_labels_are_found(content, expected):
    assert read(content).iloc[:, -1].to_dict() == expected


def test_no_row_vanishes_in_silence():
    for content in "a,\nb,2.5\nc,30.5", workbook(one=[["a"], ["b", 2.5], ["c", 30.5]]):
        with pytest.warns(UserWarning, match="taken for a title"):
            read(content)
    for cell in "#DIV/0!", "<0.01":
        with pytest.raises(ValueError, match="On line 1"):
            read(f"a,{cell}\nb,2.5\nc,30.5")
    with pytest.warns(UserWarning, match="Lines 3 to 4 were read as one row"):
        read('g\te\tnote\na\t1.5\told\nb\t3\t"\nc\t3\t"\nd\t4\tnew')


def test_labels_do_not_settle_the_decimal_mark():
    with pytest.raises(ValueError, match="Pass decimal"):
        read("item;e\n1.1;1,250\n1.2;2,500", columns="e")


def test_a_covariance_labelled_by_doses():
    assert read_cov(io.StringIO(",0.5,1.0\n0.5,4,0\n1.0,0,1")).loc["0.5", "0.5"] == 4


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(rows, "SAMPLE_ROWS", 8)
    monkeypatch.setattr(rows, "BLOCK_BYTES", 60)


def long_table(**replaced):
    """Forty rows. A keyword such as line30 replaces that line."""
    return "\n".join(replaced.get(f"line{k}", f"g{k},{k}.5,x" if k > 1 else "gene,z,tag") for k in range(1, 42)) + "\n"


@pytest.mark.parametrize(
    "line, label, value",
    [
        ("NA,NA,x", "NA", np.nan),
        ("007,−1.5", "007", -1.5),
        ('"a\nb, c\n",1e3,x,,', "a\nb, c\n", 1000),
        ('5" disk,"1,250.5",x', '5" disk', 1250.5),
        ("\n,,\né,50%,x", "é", 0.5),
    ],
)
def test_an_odd_row_beyond_the_sample(small_blocks, line, label, value):
    for number in range(20, 28):  # at every place in a block
        z = read(long_table(**{f"line{number}": line}), columns="z").z
        expected = [(label, value) if k == number else (f"g{k}", k + 0.5) for k in range(2, 42)]
        assert z.index.tolist() == [row[0] for row in expected]
        assert np.array_equal(z, [row[1] for row in expected], equal_nan=True)


@pytest.mark.parametrize(
    "line, message",
    [
        ("g,1O,x", "line 31, '1O'"),
        ("g,1,5,x", "Line 31 has 4 cells"),
        ('"g,1,x', "Line 31 opens"),
        ('g,"1,5",x', "line 31"),
    ],
)
def test_a_fault_beyond_the_sample_has_its_line(small_blocks, line, message):
    with pytest.raises(ValueError, match=message):
        read(long_table(line15='"two\nlines",1,x', line30=line), columns="z")


def test_the_end_of_a_long_table(small_blocks):
    for ending, warning in ("\nSource: our laboratory\n", "note"), ("Total,880,\n", "sum of the others"):
        with pytest.warns(UserWarning, match=warning):
            assert len(read(long_table() + ending)) == 40


def test_a_repeat_beyond_the_sample_moves_the_labels(small_blocks):
    frame = read("gene,probe,z\n" + "".join(f"g{min(k, 30)},p{k},1.5\n" for k in range(40)))
    assert frame.index.name == "probe" and frame.columns.tolist() == ["gene", "z"]


@settings(max_examples=60)
@given(st.lists(st.floats(allow_nan=False), min_size=2, max_size=30), st.sampled_from([",", "\t", " "]))
def test_numbers_are_read_to_the_last_bit(values, sep):
    assert read(pd.DataFrame({"a": 1.5, "z": values}).to_csv(sep=sep, index=False)).z.tolist() == values
