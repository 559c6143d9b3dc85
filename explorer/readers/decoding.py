"""From bytes in whatever encoding to plain text."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1256", "cp932", "cp949", "gb18030", "big5"]
# What word processors and web pages leave in text: odd spaces, minus signs, invisible marks.
_LOOK_ALIKES = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f", ""),
    **{chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
}
_LOOK_ALIKE = re.compile(f"[{''.join(_LOOK_ALIKES)}]")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def likeliest_encoding(data: bytes) -> str:
    """A guess for bytes that are not all UTF-8."""
    if declared := _DECLARED_ENCODING.match(data):
        try:
            data.decode(declared[1].decode())
            return declared[1].decode()
        except (LookupError, ValueError):
            pass
    sample = data[: 2**22]
    as_utf8 = sample.decode("utf-8", errors="replace")
    n_faults = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > 2 * n_faults:
        return "utf-8"  # with a stray byte
    # Statistics cannot tell Western code pages apart by a few accents, only other scripts.
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xff]){3}", sample):
        from charset_normalizer import from_bytes

        words = re.findall(rb"[\x80-\xff][\x40-\xff]*", sample)[:500]
        if guess := from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best():
            return guess.encoding
    return "cp1252"


def plain_text(text: str) -> str:
    """The text with plain line ends, spaces and signs, and without padding at its end."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = _LOOK_ALIKE.sub(lambda odd: _LOOK_ALIKES[odd[0]], unicodedata.normalize("NFC", text))
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[0-9;]*[mK]", "", text)  # a terminal's colours, as grep leaves them
    return text.rstrip("\x00\x1a\n")
