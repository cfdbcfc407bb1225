import codecs

import pytest

from bloomrisk import BloomriskWarning, InputError
from bloomrisk.files import read_text

TEXT = 'unit = "µg/L at 20 °C"\nq = 1\n'


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", end).encode() for end in ["\r\n", "\r", "\r\r\n"]),
        TEXT.encode() + b"\x1a",
    ],
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize("data", [TEXT.encode("cp1252"), TEXT.encode().replace("°".encode(), b"\xb0")])
def test_a_code_page_is_read_with_a_note(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    with pytest.warns(BloomriskWarning, match="Windows-1252"):
        assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"{\\rtf1 q = 1}", "rich text"),
        (b"PK\x03\x04...", "Word, Excel"),
        (b"q = 1\n" * 9 + b"\0\0\0", "zero bytes"),
        (TEXT.encode("utf-16")[:-1], "not valid utf-16"),
        (b"#" * 2_000_001, "limit of 2 MB"),
    ],
    ids=range(5),
)
def test_what_is_not_text_is_refused(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("stuy.toml", "Did you mean 'study.toml'"),
        ("pond.toml", "the editor added '.txt'"),
        ("", "is a folder"),
        ("absent/a.toml", "does not exist"),
        ("a\0b", "not a valid file name"),
    ],
)
def test_a_wrong_path_gets_a_pointer(tmp_path, name, message):
    (tmp_path / "study.toml").touch()
    (tmp_path / "pond.toml.txt").touch()
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name)
