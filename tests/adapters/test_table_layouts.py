"""Tables as other tools write them: each file in user_files, and others of its kind."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbml_tpa as tpa
from sbml_tpa.adapters.tables import source
from sbml_tpa.inference.columns import DataColumns

FILES = Path(__file__).parent / "user_files"
GAP = np.nan
COLUMNS = DataColumns(tpa.load("=> G; k; G => mRNA; G; k = 1"), ["G", "mRNA"], ["k"])

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path):
    """A file from text in which | ends a row."""

    def write_file(content):
        path = tmp_path / "cells.csv"
        is_text = isinstance(content, str)
        path.write_bytes((content.replace("|", "\n") + "\n").encode() if is_text else content)
        return path

    return write_file


def read(path, **options):
    """The table, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = tpa.read_counts(path, **options)
    assert all(warning.filename == __file__ for warning in caught)
    return table, " ".join(str(warning.message) for warning in caught)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("file", "columns", "expected", "warning"),
    [
        ("summary_rows.csv", "mRNA", [3, 4, 8, 9], "Row 7 is labelled 'n'"),
        ("histogram.csv", "mRNA", [0, 1, 2, 3, 4], "frequency='cells'"),
        ("hash_labels.csv", "mRNA", [3, 5, 14, 18, 9], ""),
        ("summary_beside.csv", "mRNA", [3, 4, 8, 9], ""),
        ("genes_in_rows.csv", {"Klf4": "mRNA"}, [4, 0, GAP, 8, 3], ""),
        ("genes_in_rows.csv", "Actb", [30, 41, 28, 33, 52], ""),
        ("label_like_header.csv", {"spots": "Nanog"}, [3, 14, 8, 0], ""),
        ("aligned_header.gdat", "mRNA", [3, 4, 8, 1], ""),
        ("numeric_names.csv", "mRNA", [4, 6, 11], ""),
        ("numeric_names.csv", 488, [12, 7, 9], ""),
        ("shuffled_row_names.txt", "mRNA", [1, 3, 8, 12], ""),
        ("two_header_rows.csv", "Cells_Children_Spots_Count", [12, 7, 20], ""),
        ("repeated_header.csv", "mRNA", [3, 4, 5, 8], ""),
        ("compressed.csv.gz", "mRNA", [3, 4, 8], ""),
    ],
)
def test_the_files_of_users(file, columns, expected, warning):
    table, said = read(FILES / file, columns=columns)
    np.testing.assert_array_equal(table.iloc[:, 0], expected)
    assert warning in said and bool(said) == bool(warning)
    if not isinstance(columns, dict) and file != "genes_in_rows.csv":
        np.testing.assert_array_equal(read(FILES / file)[0][str(columns)], expected)


SUMMARIES = [
    "cell,mRNA|1,3|2,4|3,8|4,9|N,4|Mean,6|Std. Dev.,2.94|Fano factor,1",
    "cell,mRNA|c1,3|c2,4|c3,8|c4,9||Average:,6|Number of cells,4|Burstiness,2",
    "cell,mRNA|a,3|b,4|c,8|d,9|n,4",
    "cell,mRNA|1,3|2,4|Subtotal,7|3,8|4,9|Subtotal,17|Total,24",
    "strain,mRNA|WT,3|WT,4|WT Total,7|KO,8|KO,9|KO Total,17|Grand Total,24",
    "strain,mRNA|WT,3|WT,4|Total,7|KO,8|KO,9|Total,17",
    "strain,mRNA|WT,3|WT,4|mean,3.5|SD,0.71|n,2|KO,8|KO,9|mean,8.5|SD,0.71|n,2",
    "strain,cell,mRNA|WT,1,3|WT,2,4|WT,mean,4|KO,1,8|KO,2,9|KO,mean,9",
    "strain,mRNA|WT,3|WT,4|KO,8|KO,9|WT mean,3.5|KO mean,8.5",
    "strain,mRNA|WT,3|WT,4|WT Count,2|KO,8|KO,9|KO Count,2|Grand Count,4",
    "strain,mRNA|WT,3|WT,4|Median,3.5|KO,8|KO,9|Median,8.5",
    "dish,cell,mRNA|1,a,3|1,b,4|1,Subtotal,7|2,c,8|2,d,9|2,Subtotal,17",
    "dish,cell,mRNA|1,a,3|1,b,4|1,c,8|1,d,9|1,Mean,6|1,n,4",
    "cell,mRNA|A1,3|A2,4|Total 1,7|B1,8|B2,9|Total_2,17",
    "mRNA,P,|3,1,|4,1,|8,2,|9,0,|6,1,Mean|4,4,n",
    "cell,mRNA|Mean,6|1,3|2,4|3,8|4,9",
    "cell,mRNA|Total,24|a,3|b,4|c,8|d,9",
    "cell,mRNA|1,3|2,4|3,8|4,9|,24",
    "cell,mRNA|1,3|2,4|,7|3,8|4,9|,17",
    "cell;mRNA|1;3|2;4|3;8|4;9|Mittelwert;6,00|Anzahl;4",
    "cell,mRNA|1,3|2,4|3,8|4,9|Keskiarvo,6",
    "mRNA,cell|3,1|4,2|8,3|9,4|6,Mean|4,n",
    "mRNA,cell|3,a|4,b|8,c|9,d|6,Mean|9,Max",
    "mRNA,|3,|4,|8,|9,|24,Total",
    ",mRNA|0,3|1,4|2,8|3,9|count,4|mean,6|std,2.9|min,3|25%,3.75|50%,6|75%,8.25|max,9",
    "gene,c1,c2,c3,c4,Total|Actb,1,1,5,1,8|mRNA,3,4,8,9,24",
]


@pytest.mark.parametrize("content", SUMMARIES)
def test_summaries_are_left_out_with_a_warning(write, content):
    table, said = read(write(content), columns="mRNA")
    assert table["mRNA"].tolist() == [3, 4, 8, 9]
    assert "as a summary" in said


CELLS = [
    # Words that are no summaries
    "cell,mRNA,note|1,3,|2,4,|3,8,mean|4,9,max",
    "cell,mRNA,counted by|1,3,Ann|2,4,Ann|3,8,Ben|4,9,Max",
    "cell,mRNA,statistic,value|1,3,,|2,4,,|3,8,Mean,6|4,9,Total,24",
    "cell,mRNA|1,3|2,4|3,8,,Mean,6|4,9,,Max,9",
    "mRNA,,,|3,,,|4,,,|8,,Mean,6|9,,Max,9",
    "mRNA,,,|3,,Mean,6|4,,n,4|8,,,|9,,,",
    ",,cell,mRNA|,,1,3|,,2,4|Mean,6,3,8|Max,9,4,9",
    "medium,mRNA|YPD,3|YPD,4|SD,8|SD,9",
    "dividing,mRNA|Y,3|Y,4|Y,8|N,9",
    "time,mRNA|0 min,3|5 min,4|10 min,8|20 min,9",
    "cell,mRNA|c1,3|c2,4|c3,8|control,9",
    "cell,dose,mRNA|,-,-|a,1,3|b,1,4|c,1,8|d,1,9",
    "well,mRNA|D,3|M,4|N,8|C,9",
    "Exported,2024||strain,mRNA|WT,3|WT,4|KO,8|KO,9",
    # Labels with a number sign
    "clone,mRNA|#1,3|#2,4|#3,8|#4,9",
    "clone\tmRNA|#1\t3|WT\t4|# a comment|#3b\t8|KO\t9",
    "clone,mRNA|#A,3|#B,4|#C,8|#D,9",
    'clone,mRNA|WT,3|WT,4|"#A",8|"#B",9',
    "#,mRNA|1,3|2,4|3,8|4,9",
    "cell,mRNA|1,3|2,4|# the second slide of day 2, 2024|3,8|4,9",
    # Headers in comments
    "#cell,mRNA|a,3|b,4|c,8|d,9",
    "# made by a script|#   t    mRNA|# ---  ----|  1.0   3|  2.5   4|  3.0   8|  4.0   9",
    "#\tt\tmRNA|1.5\t3|2\t4|3\t8|4\t9",
    "# mRNA|3|4|8|9",
    "% t mRNA|1.5 3|2 4|3 8|4 9",
    "# t mRNA|1.5 3|2 4|# mRNA t|8 3|9 4",
    # Entries like names, and names like entries
    "probe,cell,mRNA|mRNA,1,3|mRNA,2,4|mRNA,3,8|mRNA,4,9",
    "Plate 3|cell,488,mRNA|1,5,3|2,5,4|3,1,8|4,0,9",
    "mRNA,2024|3,1|4,1|8,5|9,1",
    # Row names
    "mRNA\tarea|4\t3\t1|1\t4\t1|3\t8\t7|2\t9\t1",
    '"mRNA"|"17" 3|"2" 4|"2.1" 8|"9" 9',
    '"mRNA","area"|"17",3,1|"2",4,1|"20",8,5|"9",9,1',
    # Joined files
    "cell,mRNA|1,3|2,4|\ufeffcell,mRNA|1,8|cell,mRNA|1,9|cell,mRNA",
    "cell,mRNA|1,3|2,4|mRNA,cell|8,1|9,2",
    "Spots|cell,mRNA|(id),(count)|1,3|2,4|Spots|cell,mRNA|(id),(count)|1,8|2,9",
    '"mRNA" "area"|"1" 3 5|"2" 4 5|"mRNA" "area"|"1" 8 5|"2" 9 5',
    "mRNA|3|4|mRNA|8|9",
    "Image,Cells,Cells|Number,Number2,mRNA|1,1,3|1,2,4|Image,Cells,Cells|Number,Number2,mRNA|2,1,8"
    "|2,2,9",
]


@pytest.mark.parametrize("content", CELLS)
def test_cells_are_read_without_a_warning(write, content):
    path = write(content)
    assert tpa.read_counts(path, columns="mRNA")["mRNA"].tolist() == [3, 4, 8, 9]
    assert COLUMNS.read(path)[0]["mRNA"].tolist() == [3, 4, 8, 9]
    assert read(path)[0]["mRNA"].tolist() == [3, 4, 8, 9]


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        ("cell,mRNA|1,3|#2,4|3,8", [3, 8], "Row 3: taken for comments"),
        ("cell,mRNA|a,3|# b,4|#c,5|d,8", [3, 8], "Rows 3, 4: taken for comments"),
        ("cell mRNA|a 3|# b 4|d 8", [3, 8], "Row 3: taken for comments"),
        ("mRNA|3|#4|8", [3, 8], "Row 3: taken for comments"),
        ("cell,mRNA|a,3|b,4|Mean,7|c,8|d,1", [3, 4, 7, 8, 1], "'Mean', but is read as data"),
        ("mRNA|3|4|8|9|24", [3, 4, 8, 9, 24], "Row 6 is the sum"),
        ("mRNA\tarea|40\t3\t1|11\t8\t1", [3, 8], "read as a row name"),
        ("mRNA,area|molecules,pixels|3,1|8,1", [3, 8], "Row 2 holds no numbers"),
        ("cell,gene,mRNA|1,A,3|1,B,9|2,A,1|2,B,0", [3, 9, 1, 0], "long table"),
        ("mRNA,Frequency|0,9|2,5|7,1", [0, 2, 7], "frequency='Frequency'"),
        ("mRNA,count|1,30|0,25|2,5", [1, 0, 2], "frequency='count'"),
        ("mRNA,WT|0,0.5|1,0.2|2,0.1|3,0.1|5,0.1", [0, 1, 2, 3, 5], "histogram"),
        ("mRNA,n cells|0,9|1,5|2,1|Total,15", [0, 1, 2], "histogram"),
    ],
)
def test_a_doubtful_reading_is_reported(write, content, expected, warning):
    table, said = read(write(content), columns="mRNA")
    assert table["mRNA"].tolist() == expected
    assert warning in said


def test_a_heading_above_a_summary_is_no_count(write):
    with pytest.raises(tpa.DataError, match="'Mean' is not a number"):
        tpa.read_counts(write("mRNA|3|4|8|9|Mean|6"), columns="mRNA")


def test_a_histogram_is_expanded(write):
    table = tpa.read_counts(FILES / "histogram.csv", frequency="cells")
    assert list(table) == ["mRNA"] and len(table) == 100 and table["mRNA"].mean() == 0.76
    path = write("dose,X,n|0.5,0,2|0.5,3,1|2,1,0|2,7,2")
    table = tpa.read_counts(path, columns="X", conditions="dose", frequency="n")
    assert table.to_dict("list") == {"X": [0, 0, 3, 7, 7], "dose": [0.5, 0.5, 0.5, 2, 2]}
    for content, message in [("X,n|0,0.5|1,0.5", "whole number"), ("X,n|0,1e12", "adds up to")]:
        with pytest.raises(tpa.DataError, match=message):
            tpa.read_counts(write(content), frequency="n")


@pytest.mark.parametrize(
    "content",
    [
        "gene\tAAACCTGA-1\tAAACGGGT-1\tAAAGATGC-1|Max\t1\t1\t1|Klf4\t4\t0\t8|Total\t5\t1\t9",
        '"c1" "c2" "c3"|"Actb" 9 9 9|"Klf4" 4 0 8',
        ",0,1,2|Klf4,4,0,8|Sox2,1,1,1",
        "gene,1,2,3|Sox2,1,1,1|KLF4,4,0,8",
        "id,symbol,a,b,c|ENSG01,Sox2,1,2,3|ENSG02,Klf4,4,0,8",
        "# featureCounts|Geneid\tChr\tStrand\tLength\ta\tb\tc|Klf4\tchr4\t-\t3057\t4\t0\t8",
    ],
)
def test_genes_in_rows(write, content):
    path = write(content)
    table, said = read(path, columns={"Klf4": "mRNA"})
    assert table.to_dict("list") == {"mRNA": [4, 0, 8]}
    assert ("'Length'" in said) if "Length" in content else not said


def test_a_whole_matrix_is_transposed_on_request(write):
    path = FILES / "genes_in_rows.csv"
    expected = pd.read_csv(path, index_col=0).T
    np.testing.assert_array_equal(table := tpa.read_counts(path, transpose=True), expected)
    assert list(table) == list(expected)
    assert "transpose=True" in read(path)[1]
    assert "transpose" not in read(path, transpose=False)[1]
    path = write(",a,b|dose,0.5,2|X,3,4")
    table = tpa.read_counts(path, columns="X", conditions="dose")
    assert table.to_dict("list") == {"X": [3, 4], "dose": [0.5, 2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cell,gene,count|1,X,3|1,Y,4|2,X,5|2,Y,0", "long table.*index='cell', columns='gene'"),
        ("gene,barcode,umis|Y,a,3|Y,b,4|X,a,5|X,b,0", "long table.*values='umis'"),
        ("cell,gene,spots|1,X,3|2,X,4", r"columns=\{'spots': 'X'\}"),
        ("well,spots,area|W,3,10|X,4,12", "transpose=True"),
        (",a,b,c|X,1,2,3|Y,1,1,1|X,4,5,6", "Rows 2, 4 are both called 'X'"),
        (",a,b,c|X,1,-2,3", "column 3, row 'X'.*negative"),
        ("X,3,4,8|P,1,2,3", "No header"),
        ('"', "No header"),
        ("1.5 2 3|4.5 5 6|1.5 1 1", "No header"),
    ],
)
def test_another_layout_is_named(write, content, message):
    with pytest.raises(tpa.DataError, match=message):
        tpa.read_counts(write(content), columns="X")


def test_two_rows_of_names(write):
    merged = write(",Cells,,Nuclei,|id,area,spots,area,spots|1,50,12,20,3|2,60,7,25,0")
    table = tpa.read_counts(merged)
    assert list(table) == ["id", "Cells_area", "Cells_spots", "Nuclei_area", "Nuclei_spots"]
    with pytest.raises(tpa.DataError, match="'Cells_spots' or 'Nuclei_spots'"):
        tpa.read_counts(merged, columns="spots")
    for content in ("Image,Cells,Cells|Number,Area,Spots|1,5,12", "Image,Cells|Number,Spots|1,12"):
        for name in ("Spots", "Cells_Spots"):
            assert tpa.read_counts(write(content), columns=name)[name].tolist() == [12]
    table = tpa.read_counts(write("Cells,Nuclei|Spots,Spots|12,3"))
    assert table.to_dict("list") == {"Cells_Spots": [12], "Nuclei_Spots": [3]}


def test_names_that_are_all_numbers(write):
    assert tpa.read_counts(write("488,561|3,4|5,9"), columns=561)["561"].tolist() == [4, 9]
    assert read(write("cell,488,561|a,3,4|b,5,9"))[0]["561"].tolist() == [4, 9]


@pytest.mark.parametrize(
    "gap", ["ND", "n/a", "N.A.", "n.d.", "-", "\N{EN DASH}", "missing", "Missing", "?"]
)
def test_words_for_a_gap(write, gap):
    for content in (f"X|{gap}|3|{gap}|4", f"cell,X,Y|a,{gap},1|b,3,1|c,{gap},2|d,4,1"):
        np.testing.assert_array_equal(read(write(content))[0]["X"], [GAP, 3, GAP, 4])


@pytest.mark.parametrize("entry", ["max", "error", "no cells", "count failed"])
def test_a_word_among_the_counts_of_a_cell_is_no_summary(write, entry):
    with pytest.raises(tpa.DataError, match="row 4, column 'X'"):
        tpa.read_counts(write(f"cell,X,Y|a,1,1|b,3,1|c,{entry},2"), columns="X")


def test_the_sheet_of_cells_wins_over_a_summary(tmp_path):
    cells = [["cell", "mRNA"], [1, 3], [2, 4], [3, 8, "Mean", 6], [4, 9, None, "Max", 9]]
    path = workbook(tmp_path / "a.xlsx", summary=[["mRNA"], [6]], day1=cells, day2=cells[:4])
    for options in ({}, {"columns": "mRNA"}):
        table, said = read(path, **options)
        assert table["mRNA"].tolist() == [3, 4, 8, 9]
        assert "'day1', and not 'summary', 'day2'" in said and "sheet=" in said
    assert tpa.read_counts(path, sheet="Day2")["mRNA"].tolist() == [3, 4, 8]
    assert tpa.read_counts(path, sheet="summary")["mRNA"].tolist() == [6]
    with pytest.raises(tpa.DataError, match="no sheet 'day3', only 'summary', 'day1'"):
        tpa.read_counts(path, sheet="day3")
    with pytest.raises(tpa.DataError, match="no column 'P'.*sheet="):
        tpa.read_counts(path, columns="P")
    with pytest.raises(tpa.DataError, match="no workbook"):
        tpa.read_counts(FILES / "histogram.csv", sheet="day1")


def zipped(content, names=("cells.csv", "__MACOSX/._cells.csv")):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content if name == names[0] else b"")
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_tables(write, monkeypatch, pack):
    packed = pack("A\tB\n3\t4\n".encode("utf-16"))
    assert tpa.read_counts(write(packed)).to_dict("list") == {"A": [3], "B": [4]}
    with pytest.raises(tpa.DataError, match="damaged or cut short"):
        tpa.read_counts(write(packed[:-12]))
    monkeypatch.setattr(source, "LARGEST_FILE", 2**20)
    with pytest.raises(tpa.DataError, match="unpacks to more than the limit of 1 MiB"):
        tpa.read_counts(write(pack(b"A\n" + b"1\n" * 2**19)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"%%MatrixMarket matrix coordinate\n2 2 1\n1 1 5\n"), "Matrix Market"),
        (gzip.compress(gzip.compress(b"A\n1\n")), "compressed twice"),
        (gzip.compress(b""), "empty"),
        (zipped(b"A\n1\n", ("a.csv", "b.csv")), "archive of 'a.csv', 'b.csv'"),
    ],
    ids=["mtx", "twice", "empty", "two files"],
)
def test_other_compressed_files_are_named(write, content, message):
    with pytest.raises(tpa.DataError, match=message):
        tpa.read_counts(write(content))


def test_published_matrices_and_time_courses(shared):
    path = shared / "counts/larsson2019_stem_cells.csv"
    matrix = pd.read_csv(path, index_col=0)
    genes = [matrix.index[0], "Klf4", matrix.index[-1]]
    np.testing.assert_array_equal(tpa.read_counts(path, columns=genes), matrix.loc[genes].T)
    assert read(path)[0].shape == matrix.shape
    path = shared / "counts/stl1_time_course.csv"
    names = ["RNA_STL1_total_TS3Full", "time"]
    table = tpa.read_counts(path, columns=names[0], conditions=names[1])
    np.testing.assert_array_equal(table, pd.read_csv(path)[names])


PIECES = ["X", "Y", "cell", "gene", "Total", "n", "#", "#1", "0", "3", "2.5", "", "-", '"', "(a)"]


@given(
    rows=st.lists(st.lists(st.sampled_from(PIECES), max_size=4), max_size=6),
    delimiter=st.sampled_from(", "),
    options=st.sampled_from([{}, {"columns": "X"}, {"transpose": True}, {"frequency": "n"}]),
)
def test_any_text_gives_counts_or_a_data_error(tmp_path_factory, rows, delimiter, options):
    path = tmp_path_factory.mktemp("counts") / "cells.txt"
    path.write_text("\n".join(map(delimiter.join, rows)))
    with suppress(tpa.DataError):
        table = read(path, **options)[0].fillna(0)
        assert len(table) and (table >= 0).all(axis=None) and (table % 1 == 0).all(axis=None)
