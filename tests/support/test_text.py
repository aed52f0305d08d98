import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.support.text import decode

ROWS = "".join(f"{0.37 * n:.3f},{11 * n}\r\n" for n in range(100))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("header", ["t,p", "t (s),U (µV)", "T (°C),p", "a (m/s²),Größe", "x (‰),“a” – b"])
def test_a_unit_keeps_its_signs_in_any_usual_encoding(header, encoding):
    for text in (f"{header}\r\n{ROWS}", f"{header}\n1,2\n3,4\n5,6\n", f"{ROWS}{header}\n"):
        assert decode(text.encode(encoding)) == text


def test_any_bytes_give_text():
    assert decode(b"") == ""
    assert decode(b"a\x81b") == "a\x81b"


@given(st.text(st.characters(exclude_categories=["C"])))
def test_any_text_in_utf8_comes_back(text):
    assert decode(text.encode()) == text


@given(st.binary())
def test_no_bytes_are_refused(data):
    assert isinstance(decode(data), str)
