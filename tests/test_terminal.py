from banditpylib_risk._support.wording import printable


def test_controls_and_direction_marks_become_escapes():
    assert printable("a\x1b[2J\r\n\x9b\u202eb\u2066") == r"a\x1b[2J\r\n\x9b\u202eb\u2066"
    assert printable("a\r\nb", keep_lines=True) == "a\\r\nb"


def test_every_script_stays():
    text = "thé\u00a0vert 緑茶\u3000שלום می\u200cروم 👩\u200d🍳 C:\\x"
    assert printable(text) == text
