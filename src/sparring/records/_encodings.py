"""The characters of a record. Files often declare no encoding, or one that they have since lost."""

import codecs
import logging
import re

from sparring._support.errors import InputError, quote
from sparring._support.files import decode_unicode, plain_text

_log = logging.getLogger("sparring")

# What editors mean by a name is often a wider set of characters.
_WIDER = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949", "big5": "cp950"}
_WIDER |= {"iso8859-1": "cp1252", "ascii": "cp1252"}
_ALIASES = {"iso-8859": "cp1252", "windows-31j": "cp932", "x-sjis": "cp932", "ks_c_5601-1987": "cp949"}
# The first bytes of each encoding's everyday characters, and the lowest second byte of those.
_EVERYDAY = {
    "gb18030": ({*range(0xA1, 0xAA), *range(0xB0, 0xD8)}, 0xA1),
    "cp949": ({*range(0xA1, 0xA5), *range(0xB0, 0xC9)}, 0xA1),
    "cp932": (set(range(0x81, 0x99)), 0x40),
    "cp950": (set(range(0xA1, 0xC7)), 0x40),
}
_SAMPLE_CHARACTERS = 2000


def decode_record(data: bytes, encoding: str | None = None) -> str:
    """A Unicode form, where the bytes are one; else the encoding that an SGF declares; else a guess."""
    if encoding is not None:
        text = _decoded(data, _codec(encoding))
        if text is None:
            raise InputError(f"it is not in the encoding {quote(encoding)}, or that is no encoding")
        return plain_text(text)
    declared = re.search(rb"(?i)(?<![a-z])CA\s*\[([^\]]{1,40})\]", data)
    codec = _codec(declared[1].decode("latin-1")) if declared else None
    text = decode_unicode(data)
    if text is None and not (codec or "utf").startswith("utf"):
        text = _decoded(data, codec) or _mended(data, codec)
    return plain_text(_guessed(data) if text is None else text)


def _codec(name: str) -> str | None:
    name = name.strip().lower()
    try:
        name = codecs.lookup(_ALIASES.get(name, name)).name
    except (LookupError, ValueError):
        return None
    return _WIDER.get(name, name)


def _decoded(data: bytes, codec: str | None, errors: str = "strict") -> str | None:
    try:
        return data.decode(codec, errors) if codec else None
    except (UnicodeError, LookupError):
        return None


def _mended(data: bytes, codec: str | None) -> str | None:
    """A text with a few cut characters, as a field of fixed length leaves them."""
    text = _decoded(data, codec, "replace") or ""
    return text if text and 10 * text.count("\ufffd") <= len(re.findall(r"[^\0-\x7f]", text)) else None


def _guessed(data: bytes) -> str:
    """The reading in which the most characters are everyday ones. Of equals, the first."""
    if mended := _mended(data, "utf-8"):
        return mended
    high = re.findall(rb"[\x80-\xff]", data)
    accents = re.findall(rb"(?<![\x80-\xff])[\x80-\xff]{1,2}(?![\x80-\xff])", data)
    in_words = re.findall(rb"(?<=[A-Za-z]{2})[\x80-\xff]{1,2}|[\x80-\xff]{1,2}(?=[a-z]{2})", data)
    scores = {"cp1252": max(0.55, min(sum(map(len, accents)), sum(map(len, in_words))) / len(high))}
    for codec, (first_bytes, lowest) in _EVERYDAY.items():
        characters = re.findall(r"[^\0-\x7f]", _decoded(data, codec) or "")[:_SAMPLE_CHARACTERS]
        codes = [character.encode(codec, errors="replace") for character in characters]
        everyday = sum(len(code) == 2 and code[0] in first_bytes and code[1] >= lowest for code in codes)
        scores[codec] = everyday / max(1, len(codes))
        if codec == "cp949" and everyday >= 6:  # Chinese shares Hangul's bytes, but soon strays from them
            scores[codec] += 0.01
    scores["cp1251"] = sum(map(len, re.findall(rb"[\xc0-\xff][\xe0-\xff]{2,}", data))) / len(high)
    codec = max(scores, key=lambda name: scores[name])
    _log.warning("The record does not say its encoding. It is read as %s; --encoding names another.", codec)
    return data.decode(codec, errors="replace")
