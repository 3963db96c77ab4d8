"""A label in a short table is read as it was written, whatever saved the table."""

import pytest

from nipype_spatialvb import InputError
from nipype_spatialvb.io.files import read_text
from tests.support.files import save_text

WESTERN = (
    "café élevé ÉTÉ cœur à où größe Übung süß niño ¿qué ação não più blå søt hyvä þú ÿ Š "
    "5€ 20°C µs ±1 m² ½ «oui» \u201cgo\u201d don\u2019t a\u2013b A\u00d7B"
)
OTHERS = "żółty tvář yüz лицо πρόσωπο פנים وجه चेहरा 顔 ことば 面孔 얼굴 mặt → 😀"
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def tables_with(label):
    yield f"onset\tduration\ttrial_type\n1\t2\t{label}\n"
    yield "onset;duration;trial_type\n" + "".join(f"{n},5;2;{label}\n" for n in range(300))
    yield f"x,{label}\n" + "".join(f"{n / 7e4:.3e},{-n / 3e5:.3e}\n" for n in range(9))


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_labels_survive(encoding):
    for label in (WESTERN if encoding == "cp1252" else f"{WESTERN} {OTHERS}").split():
        for table in tables_with(label):
            text, notes = read_text(
                save_text("t.tsv", table.replace("\n", "\r\n").encode(encoding))
            )
            assert text == table
            assert bool(notes) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("table", ["", "*\n*\n", "0 0 0\n", "1*2:3 4*5:6\n", "# coding: cp1251\n"])
def test_files_without_words(encoding, table):
    assert read_text(save_text("t.txt", table.encode(encoding))) == (table, ())


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("лицо", "cp1251"), ("σπίτι", "cp1253"), ("ことば", "shift_jis"), ("面孔", "gbk")],
)
def test_other_code_pages_are_refused(label, encoding):
    for table in tables_with(label):
        with pytest.raises(InputError, match="known encoding"):
            read_text(save_text("t.tsv", table.encode(encoding)))
