"""One table, saved in many ways, reads the same or is refused with its line and a remedy."""

import bz2
import gzip
import lzma
import re

import pytest

from specgp.io import read

HEAD = "time,band,flux,flux_err\n"
BODY = """\
2459000.5125,g,1.001,0.0012
2459000.5225,r,1234.5,1.25
2459000.5325,g,0.998,0.0014
2459000.5425,r,1230.25,1.5
"""
CLEAN = HEAD + BODY
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = SEMICOLONS.replace(".", ",")
SPACED = BODY.replace(",", "  ")


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("# Müller\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": CLEAN.replace("\n", "\n  \n,,,\n"),
    "semicolons": SEMICOLONS,
    "decimal commas": COMMAS,
    "decimal commas, tabs": COMMAS.replace(";", "\t"),
    "decimal commas, spaces": COMMAS.replace(";", " "),
    "decimal commas, quoted": each_line(lambda x: '"' + x.replace(";", '","') + '"', COMMAS),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": COMMAS.replace("2459000", "2.459.000"),
    "thousands spaces": COMMAS.replace("2459000", "2\u00a0459\u00a0000"),
    "exponents": CLEAN.replace("0.0012", "1.2D-03").replace("0.0014", "1.4e−3"),
    "padded": CLEAN.replace(",", " , "),
    "aligned with tabs": "time\t\tband\tflux\tflux_err\n" + BODY.replace(",", "\t"),
    "tabs and spaces": CLEAN.replace(",g,", "\tg ").replace(",", " "),
    "empty last column": each_line(lambda x: x + ","),
    "index column": "," + HEAD + each_line(lambda x: "7," + x, BODY),
    "reversed": each_line(lambda x: ",".join(x.split(",")[::-1])),
    "capitals": HEAD.upper() + BODY,
    "words": "Time (days),Filter,Relative Flux,Flux Error\n" + BODY,
    "title": "WASP-80 b,,,\n\nExported,2024\nsep=,\n" + CLEAN,
    "numeric title": "2013 06 16\n" + CLEAN.replace(",", " "),
    "units row": HEAD + "BJD,,counts,counts\n" + BODY,
    "group row": "When,,Photometry,\n" + CLEAN,
    "footer": CLEAN + "End of file\n",
    "repeated header": CLEAN.replace("1.25\n", "1.25\n" + HEAD),
    "comments": CLEAN.replace("1.25\n", "1.25 # cloud\n# 2459000.53,g,5,1\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "markdown": each_line(lambda x: f"|{x.replace(',', '|')}|", HEAD + "---,---,---,---\n" + BODY),
    "commented header": "# a title\n#time band flux flux_err\n# seen in thin cloud\n" + SPACED,
    "commented commas": "# Columns: time, band, flux, flux_err\n" + SPACED,
    "commented phrases": "# BJD - 2450000 (d) filter relative flux flux error\n" + SPACED,
    "numbered comments": "# 1 BJD\n# 2 filter\n# Column 3: flux\n# 4: error\n" + SPACED,
    "prose is no header": "# flux versus filter time\n" + SPACED,
    "remark on time": "# exposure time 30 s\n" + SPACED,
    "commented units": "# BJD filter flux err\n# days - counts counts\n" + SPACED,
    "full-width digits": CLEAN.replace("1.001", "１．００１"),
    "cell of two lines": each_line(lambda x: x + ",ok").replace("25,ok", '25,"thin\ncloud"'),
    "stray quotes": each_line(lambda x: x + ',2" seeing'),
    "no header": BODY,
}


@pytest.mark.parametrize("way", SAME)
def test_saved_another_way(write, way):
    curves = read(write(SAME[way]))
    assert curves.time.tolist() == [2459000.5125, 2459000.5225, 2459000.5325, 2459000.5425]
    assert curves.flux.tolist() == [1.001, 1234.5, 0.998, 1230.25]
    assert curves.flux_err.tolist() == [0.0012, 1.25, 0.0014, 1.5]
    assert (curves.names, curves.band.tolist()) == (("g", "r"), [0, 1, 0, 1])


REFUSED = [
    ("", "is empty"),
    (HEAD, "no rows of data"),
    ("# only a comment\n", "no rows of data"),
    (CLEAN.replace("0.998", "about 1"), "line 4: in column 'flux', 'about 1'.*--missing"),
    (CLEAN.replace("2459000.5125", "x2459000"), "line 2: in column 'time'"),
    (BODY.replace("2459000.5125", "x2459000"), "line 1: in column '1'"),
    (CLEAN.replace("0.998", "0_998"), "line 4.*not a number"),
    (CLEAN.replace("0.998", "0,998"), r"line 4: 5 cell\(s\)"),
    (CLEAN.replace("0.998,", ""), r"line 4: 3 cell\(s\)"),
    (CLEAN.replace("1.001,", ""), r"line 2: 3 cell\(s\)"),
    (CLEAN.replace("0.998", '"0.998'), "line 4"),
    (HEAD + BODY.replace(".", ","), "line 1: the names .* do not fit"),
    (SEMICOLONS.replace("1234.5", "1.234.567"), "line 3.*spreadsheet"),
    ("time;flux\n1;1,234\n2;1,236\n", "line 2.*1.234 or 1234.*--decimal"),
    ("time;flux\n1,5;1.234\n2,5;1.236\n", "line 2.*--decimal"),
    ("1 2 3 4 5\n2 2 3 4 5\n", "line 1: there is no header.*--time 1"),
    ("1 1.01 0.98\n2 1.02 0.99\n", "does not look like the error.*--flux 2,3"),
    ("# V magnitudes of a star\n1 12.1 0.1\n2 12.2 0.1\n", "--magnitudes"),
    ("1 0.002 0.001\n2 -0.001 0.001\n", "often negative.*--magnitudes"),
    ("1,,0.1\n2,,0.1\n", "2 point.s. with no flux"),
    ("# flux time series\n1 1.5 0.1\n2 1.6 0.1\n", "line 1.*--time 1"),
    ("# time flux\n1 1.5\n# time mag\n2 12\n", "line 3.*another table"),
    ("# band g\n1 1.5\n# band r\n2 2.5\n", "line 3.*another table"),
    ("date,flux,err\n2020-01-01,1.0,0.1\n2020-01-02,1.1,0.1\n", "line 2.*Julian"),
    (CLEAN.encode("utf-16")[:-1], "damaged"),
    (CLEAN.encode() + bytes(64), "binary or damaged"),
    (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_refused_by_file_and_cause(write, content, message):
    path = write(content)
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}.*{message}"):
        read(path)


@pytest.mark.parametrize(("mark", "flux"), [(",", [1.234, 1.236]), (".", [1234, 1236])])
def test_decimal_option_settles_the_doubt(write, mark, flux):
    assert read(write("time;flux\n1;1,234\n2;1,236\n"), decimal=mark).flux.tolist() == flux


def test_encoding_option_names_the_band(write):
    path = write(CLEAN.replace("g,", "ж,").encode("cp1251"))
    assert any("--encoding" in note for note in read(path).notes)
    assert read(path, encoding="cp1251").names == ("ж", "r")


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "--", "inf", "#N/A", "#DIV/0!", "INDEF"])
@pytest.mark.parametrize("row", [0, 2])
def test_missing_time_is_counted(write, cell, row):
    curves = read(write(CLEAN.replace(BODY.splitlines()[row][:12], cell)))
    assert curves.time.size == 3
    assert any(f"1 point(s) with no time (first: line {row + 2})" in n for n in curves.notes)


def test_cut_last_line_is_reported(write):
    curves = read(write(CLEAN[:-9]))
    assert curves.flux.tolist() == [1.001, 1234.5, 0.998]
    assert any("cut short (first: line 5)" in note for note in curves.notes)


def test_cut_last_number_is_reported(write):
    text = "time,flux\n" + "".join(f"{i}.5,1.00{i}5\n" for i in range(8))
    assert any("cut short" in note for note in read(write(text[:-3])).notes)
    assert not any("cut short" in note for note in read(write(text[:-1])).notes)


def test_title_and_comments_are_counted(write):
    notes = " ".join(read(write("A title\n" + SAME["comments"])).notes)
    assert "1 line(s) of text above the table (first: line 1)" in notes
    assert "1 line(s) of comments among the data (first: line 5)" in notes


def test_rows_keep_their_order_across_chunks(write, monkeypatch):
    monkeypatch.setattr("specgp.io._text._CHUNK_CELLS", 12)
    assert read(write(CLEAN)).flux.tolist() == [1.001, 1234.5, 0.998, 1230.25]
