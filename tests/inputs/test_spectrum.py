import numpy as np
import pytest

from massdist.errors import InputError
from massdist.inputs.spectrum import read_spectrum

EXPECTED = ((10.0, 20.0, 30.0), (1.5e-9, 2e-9, 3e-9))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("10 1.5e-9\n20 2e-9\n30 3e-9\n", "ascii"),
        ("ℓ,Cℓ\r\n0,0\r\n10,1.5e-9\r\n\r\n30,3e-9\r\n20,2e-9", "utf-16"),
        ('2024 spectrum\n"l";"C"\n10;1,5e-9\n20;2e-9\n30;3e-9\n', "utf-8-sig"),
        ("# é\n10 20 30\n1.5e-9 2e-9 3e-9", "cp1252"),
    ],
)
def test_text_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "cl.txt").write_bytes(text.encode(encoding))
    assert read_spectrum(str(tmp_path / "cl.txt")) == EXPECTED


def test_an_array_is_read_and_never_unpickled(tmp_path):
    np.save(tmp_path / "cl.npy", EXPECTED)
    assert read_spectrum(str(tmp_path / "cl.npy")) == EXPECTED
    np.save(tmp_path / "cl.npy", np.array(EXPECTED, object))
    with pytest.raises(InputError):
        read_spectrum(str(tmp_path / "cl.npy"))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1 2 3\n4 5 6\n7 8 9",
        "1 2\n2 -1\n3 1",
        "1 2\n2 x\n3 1",
        "1 2\n3",
        "cl,l\n1e-9,10\n2e-9,20",
        "l,cl\nn/a,1\n2,1\n3,1",
        "#VALUE!,1\n2,1\n3,1",
    ],
)
def test_what_is_no_spectrum_is_refused(tmp_path, text):
    (tmp_path / "cl.txt").write_text(text)
    with pytest.raises(InputError, match=r"cl\.txt"):
        read_spectrum(str(tmp_path / "cl.txt"))
