import pytest

from calib_tasks.tables import decode_text
from tests.tables.files import figures, noticed, read, refused, texts


def places(names):
    return "place,d\n" + "".join(f"{name},1\n" for name in names.split())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_with_and_without_a_mark(encoding, mark):
    assert decode_text("recipe", (mark + "name: Łódź 東京\n").encode(encoding))[0] == "name: Łódź 東京\n"


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Isère Rhône"),
        ("cp1252", "Åland São Curaçao Türkiye"),
        ("cp1252", "16–24 £100"),
        ("cp1250", "Łódź Śląskie Kraków"),
        ("cp1250", "Jihočeský Plzeňský Středočeský"),
        ("cp1254", "İstanbul Muğla Şanlıurfa"),
        ("cp850", "Köln München Thüringen"),
        ("mac_roman", "Isère Rhône Hérault"),
        ("cp1251", "Москва Казань Новосибирск Самара Омск мужской женский"),
        ("koi8_r", "Москва Казань Новосибирск Самара Омск мужской женский"),
        ("cp1253", "Αττική Κρήτη Θεσσαλία"),
        ("cp932", "東京都 大阪府 北海道"),
        ("iso2022_jp", "東京都 大阪府"),
    ],
)
def test_legacy_code_page_is_told_and_noticed(encoding, names):
    table = read(places(names).encode(encoding))
    assert texts(table, "place") == names.split()
    assert noticed(table, encoding)


def test_doubtful_code_page_is_settled_by_the_option_or_a_wanted_name():
    data = places("М Ж").encode("cp1251")
    with refused("line 2 is not UTF-8.*cp1251: М.*`encoding`") as refusal:
        read(data)
    assert "М" not in refusal.value.summary
    assert texts(read(data, encoding="windows-1251"), "place") == ["М", "Ж"]
    assert texts(read("пол\nМ\nЖ\n".encode("cp1251"), "пол"), "пол") == ["М", "Ж"]


def test_doubtful_code_page_does_not_matter_in_a_column_that_is_not_read():
    assert figures(read(places("М Ж").encode("cp1251"), "d"), "d") == [1, 1]


def test_legacy_byte_far_down():
    data = places("Paris " * 40_000 + "Rhône").encode("cp1252")
    assert list(read(data).codes("place").values) == ["Paris", "Rhône"]


def test_mixed_encodings_are_refused():
    with refused("partly UTF-8, but line 3"):
        read(places("Rhône").encode() + "Isère,1\n".encode("cp1252"))


def test_wrong_option_is_refused_by_line():
    with refused("line 3 is not valid utf-8"):
        read(places("Paris Rhône").encode("cp1252"), encoding="utf8")


def test_mark_overrules_the_option():
    text, notices = decode_text("recipe", "é".encode("utf-8-sig"), "cp1252")
    assert text == "é" and "byte-order mark" in notices[0]
