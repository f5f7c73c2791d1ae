import pytest

import bayests as bt
from bayests.analysis.toml_file import read_analysis
from bayests.errors import DataError, InputError

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
NAMES = [
    *((name, encoding) for name in ("€", "AÇÚCAR ℃", "終値") for encoding in UNICODE),
    *((name, "cp1252") for name in ("Preço", "Größe", "Var.% ¥ €", "Índice “nº 1” ±½")),
    ("Цена закрытия и объем торгов", "cp1251"),
    ("Ημερομηνία και τιμή κλεισίματος", "cp1253"),
]


@pytest.mark.parametrize(("name", "encoding"), NAMES)
def test_an_encoding_is_worked_out_and_stated(file, name, encoding):
    y = bt.read_series(file(f"Date;{name}\n2020-01-30;1\n2020-01-31;2\n".encode(encoding)))
    assert (y.name, y.tolist()) == (name, [1, 2])
    stated = [note for note in y.attrs["notes"] if note.startswith("encoded in ")]
    assert len(stated) == (not encoding.startswith("utf-8"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16-le"])
@pytest.mark.parametrize("last", ["7", "7 €"])
def test_a_long_file_is_decoded_to_its_end(file, encoding, last):
    rows = "".join(f"{t};1000,5\n" for t in range(10_000))
    y = bt.read_series(file(f"t;Preço\n{rows}10000;{last}\n".encode(encoding)))
    assert (y.name, len(y), y.iloc[-1]) == ("Preço", 10_001, 7)


def test_a_wrong_guess_is_shown_and_can_be_overruled(file):
    path = file("Data;Średnia\n2020-01-30;1\n".encode("cp1250"))
    with pytest.raises(DataError, match=r"Unknown column.*encoded in cp1252.*encoding="):
        bt.read_series(path, "Średnia")
    assert bt.read_series(path, "Średnia", encoding="cp1250").tolist() == [1]
    with pytest.raises(DataError, match="not text in utf-8"):
        bt.read_series(path, encoding="utf-8")
    for unknown in ("cp0", "hex", "\0"):
        with pytest.raises(InputError, match="Unknown encoding"):
            bt.read_series(path, encoding=unknown)


ANALYSIS = 'title = "Preço em €"\n[data]\ndataset = "nile"\n[models.a]\ntype = "RandomWalk"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_an_analysis_file_is_read_as_any_editor_saves_it(file, encoding, ending):
    path = file(ANALYSIS.replace("\n", ending).encode(encoding), "a.toml")
    assert read_analysis(path).title == "Preço em €"


def test_an_invisible_fault_in_an_analysis_file_is_shown(file):
    with pytest.raises(InputError, match=r"not valid TOML.*line 3.*'dataset\\xa0= "):
        read_analysis(file(ANALYSIS.replace("dataset ", "dataset\xa0"), "a.toml"))
