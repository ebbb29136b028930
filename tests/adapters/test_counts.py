import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbml_tpa as tpa
from sbml_tpa.adapters.tables import columns as column_reader
from sbml_tpa.adapters.tables import source

CLEAN = "A,B\n11,34\n172,0\n5,1200\n"
TABLE = pd.DataFrame({"A": [11, 172, 5], "B": [34, 0, 1200]})

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "cells.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tpa.read_counts(path, **options)

    return write_and_read


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "space after comma": CLEAN.replace(",", ", "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Zählung, März\n\n" + CLEAN).encode("cp1252"),
    "comments": '# a, "b\n#\n' + CLEAN + "# end\n",
    "title": "Counts of 3 May, second run\n" + CLEAN,
    "title from a sheet": "Counts;\n;\n" + CLEAN.replace(",", ";"),
    "export details": "Exported,2024\nCells,3\n\n" + CLEAN,
    "groups": "Genes,\n" + CLEAN,
    "units": CLEAN.replace("B\n", "B\n(count),(count)\n"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("34\n", "34\n\n  \n,\n") + ",\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in the data": CLEAN.replace("\n", ",\n").replace("B,", "B"),
    "quotes": '"A","B"\n"11","34"\n"172","0"\n"5","1200"\n',
    "decimal commas": "A;B\n11,0;34,00\n172,0;0,00\n5,0;1 200,00\n",
    "three decimals": "A,B\n11.000,34.000\n172.000,0.000\n5.000,1200.000\n",
    "pandas": TABLE.to_csv(),
    "pandas twice": TABLE.reset_index(names="Unnamed: 0").to_csv(),
    "R write.csv": '"","A","B"\n"1",11,34\n"2",172,0\n"3",5,1200\n',
    "R write.table": '"A" "B"\n"1" 11 34\n"2" 172 0\n"3" 5 1200\n',
    "R with tabs": "A\tB\nc1\t11\t34\nc2\t172\t0\nc3\t5\t1200\n",
    "savetxt": "# A B\n1.1e+01 3.4e+01\n1.72e+02 0.0e+00\n5.0e+00 1.2e+03\n",
}


@pytest.mark.parametrize("columns", [None, ["A", "B"]])
@pytest.mark.parametrize("kind", SAME)
def test_each_way_of_saving_gives_the_clean_table(read, kind, columns):
    pd.testing.assert_frame_equal(read(SAME[kind], columns=columns), TABLE)


@pytest.mark.parametrize(
    "content",
    [
        "mRNA\n1\n2\n3\n",
        "mRNA\n1,0\n2,0\n3,0\n",
        "Cells, day 2\nmRNA\n1\n\n2\n3",
        '"mRNA"\n"4",1\n"5",2\n"6",3\n',
        ",mRNA\n0,1\n1,2\n2,3\n",
    ],
)
def test_a_single_column(read, content):
    assert read(content).to_dict("list") == {"mRNA": [1, 2, 3]}


@given(
    rows=st.lists(st.lists(st.integers(0, 10**6), min_size=3, max_size=3), min_size=1, max_size=6),
    width=st.integers(1, 3),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    index=st.booleans(),
)
def test_whatever_pandas_writes_comes_back(
    tmp_path_factory, rows, width, delimiter, encoding, index
):
    table = pd.DataFrame(rows, columns=["gene one", "µ", "X"]).iloc[:, :width]
    path = tmp_path_factory.mktemp("counts") / "cells.txt"
    table.to_csv(path, sep=delimiter, encoding=encoding, index=index)
    pd.testing.assert_frame_equal(tpa.read_counts(path), table)


def test_gaps_become_nan(read):
    table = read("A,B\nNA,1\n2,\n#N/A,3\n")
    np.testing.assert_array_equal(table, [[np.nan, 1], [2, np.nan], [np.nan, 3]])


def test_other_columns_are_left_out_by_name(read):
    with pytest.warns(tpa.ModelWarning, match="'cell'.*'area'"):
        table = read('cell,area,X\n"a, b",1.5,3\nc,2.25,4\n')
    assert table.to_dict("list") == {"X": [3, 4]}


def test_columns_and_conditions_are_mapped(read):
    table = read("atc;n\n0,125;3\n10;4\n", columns={"N": "mRNA"}, conditions={"atc": "dose"})
    assert table.to_dict("list") == {"mRNA": [3, 4], "dose": [0.125, 10]}
    assert read(CLEAN, columns={"mRNA": "A"}).to_dict("list") == {"mRNA": [11, 172, 5]}


@pytest.mark.parametrize(
    ("name", "page"), [("Größe", "cp1252"), ("ген", "cp1251"), ("表", "cp932")]
)
def test_a_name_asked_for_settles_the_code_page(read, name, page):
    assert read(f"{name},B\n1,2\n".encode(page), columns=name).to_dict("list") == {name: [1]}


def test_a_guessed_code_page_is_reported(read):
    with pytest.warns(tpa.ModelWarning, match="cp1252"):
        assert list(read("Größe\n1\n".encode("cp1252"))) == ["Größe"]


@pytest.mark.parametrize("cell", ["-3", "2.5", "many", "inf", "#DIV/0!", "1e30", "1.000", "1_0"])
@pytest.mark.parametrize("row", [2, 3])
def test_a_bad_count_is_named_by_row_and_column(read, cell, row):
    lines = CLEAN.splitlines()
    lines[row - 1] = f"{cell},7"
    with pytest.raises(tpa.DataError, match=f"row {row}, column 'A'"):
        read("\n".join(lines), columns=["A"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,B\n1,2\n-1,3\n", "row 3, column 'A'.*negative"),
        ("X\n1\n2\nabc\n4\n", "row 4, column 'X'"),
        ("X\n1,5\n2,5\n", "row 2, column 'X'.*whole"),
        ('X\n"1,000"\n"2,000"\n', "thousands"),
        ("X\nabc\n1\n", "row 1 or row 2"),
        ("A,B\n1,2\n3\n4,5\n", "Row 3 is cut short.*'B'"),
        ("A,B\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cells"),
        ('A,B\n1,2\n1,"x\n3,4\n5,6\n', "Row 3 opens a quotation"),
        ("A,A\n1,2\n", "both called 'A'"),
        ("1,2\n3,4\n", "No header"),
        ("A,B\n", "no rows"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0abc", "xls"),
        (b"PK\x03\x04abc", "damaged"),
        pytest.param("x" * 2**21, "characters long", id="long line"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(tpa.DataError, match=message):
        read(content)


def test_missing_things_are_named(read, tmp_path):
    with pytest.raises(tpa.DataError, match="no column 'Rex'.*Did you mean 'Rex1'"):
        read("Rex1,B\n1,2\n", columns=["Rex"])
    with pytest.raises(tpa.DataError, match="no such file"):
        tpa.read_counts(tmp_path / "absent.csv")


@pytest.mark.parametrize("ending", ["17", '17,"3'])
def test_a_cut_last_row_is_reported_and_left_out(read, ending):
    with pytest.warns(tpa.ModelWarning, match="Row 5 is cut short"):
        pd.testing.assert_frame_equal(read(CLEAN + ending), TABLE)


def test_summary_rows_at_the_foot_are_no_cells(read):
    rows = "id,A,B\na,11,34\nb,172,0\nc,5,1200\n"
    with pytest.warns(tpa.ModelWarning, match="labelled '(Total|mean)'") as caught:
        table = read(rows + "Total,188,1234\nmean,62.7,411.3\n", columns=["A", "B"])
    pd.testing.assert_frame_equal(table, TABLE)
    assert len(caught) == 2
    fractions = "part,A,B\ntotal,11,34\nnuclear,172,0\ntotal,5,1200\n"
    pd.testing.assert_frame_equal(read(fractions, columns=["A", "B"]), TABLE)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the experiment"])
    sheet = book.create_sheet("cells")
    for row in [["Counts of 3 May"], [], [" A ", "B"], [11, "34"], [], [172.0, 0], [5]]:
        sheet.append(row)
    book.save(tmp_path / "cells.xlsx")
    table = tpa.read_counts(tmp_path / "cells.xlsx")
    pd.testing.assert_frame_equal(table, TABLE.assign(B=[34, 0, np.nan]))
    sheet.append([True, 1])
    book.save(tmp_path / "cells.xlsx")
    with pytest.raises(tpa.DataError, match="row 8, column 'A'"):
        tpa.read_counts(tmp_path / "cells.xlsx", columns="A")


def test_files_past_the_limit_are_refused(tmp_path, monkeypatch):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(source.LARGEST_FILE + 1)
    with pytest.raises(tpa.DataError, match="limit is 256 MiB"):
        tpa.read_counts(tmp_path / "big.csv")
    monkeypatch.setattr(source, "LARGEST_FILE", 2**20)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", bytes(2**21))
    with pytest.raises(tpa.DataError, match="unpacks to more"):
        tpa.read_counts(tmp_path / "big.xlsx")


def test_memory_grows_no_faster_than_the_file(read, monkeypatch):
    monkeypatch.setattr(column_reader, "_BLOCK_ENTRIES", 1000)
    peaks = []
    for repeats in (2000, 8000):
        tracemalloc.start()
        table = read(CLEAN + CLEAN[4:] * (repeats - 1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert table.sum().tolist() == [188 * repeats, 1234 * repeats]
    assert peaks[1] < 4.4 * peaks[0]


def test_the_published_files(shared):
    singer = tpa.read_counts(shared / "counts/singer2014_smfish.csv")
    pd.testing.assert_frame_equal(
        singer, pd.read_csv(shared / "counts/singer2014_smfish.csv", comment="#")
    )
    path = shared / "counts/jones2014_regulated.csv"
    with pytest.warns(tpa.ModelWarning, match="Row 1325 is cut short"):
        jones = tpa.read_counts(path, columns={"mRNA_cell": "mRNA"}, conditions="atc_ngmL")
    expected = pd.read_csv(path).iloc[:-1]
    np.testing.assert_array_equal(jones, expected[["mRNA_cell", "atc_ngmL"]])
