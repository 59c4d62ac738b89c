"""Text in any encoding as UTF-8."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from itertools import islice

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import option_hint
from qdesn.storage import PathLike

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("gbk", "cp932", "cp949", "big5"),
)
# What other code pages look like in cp1252, and Western European text does not: three special
# characters in a row, a rare symbol, or a common one within a word.
_GARBLED = re.compile(
    r"[^\x00-\x7f]{3}"
    r"|[^\x00-\x7fÀ-ÿŒœŠšŽž°º²³µ€£§©®±·½«»¿¡ª´‰–—‘’“”„…•™\xa0]"
    r"|[a-zÀ-ÿ]{2}[³£º½«»¿¡ª±©®§][a-zÀ-ÿ]"
)
_HEAD_BYTES = 1 << 16
_SAMPLE_LINES = 500


def as_utf8(
    content: bytes, path: PathLike, encoding: str | None, names: Sequence[str]
) -> tuple[bytes, bool]:
    """Text as composed UTF-8 with plain line ends, and whether its code page had to be guessed.

    Digits are the same in all code pages, so a wrong guess can garble only names. A code page in
    which the wanted `names` occur is certain.
    """
    guessed = False
    content = content.removeprefix(codecs.BOM_UTF8)
    encoding = _marked_encoding(content) or encoding
    if encoding or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise QdesnError(
                    f"{path}, line {line}: not valid {encoding} text. Save the file as UTF-8, or "
                    f"name its encoding, as in {option_hint('encoding', _WESTERN)}."
                ) from None
            text = _decode_legacy(content, path, names)
            guessed = True
        content = unicodedata.normalize("NFC", text).encode(errors="replace")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(b"\0", b" ").rstrip(b"\x1a"), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even = content[0:200:2].count(0)
    odd = content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(content: bytes, path: PathLike, names: Sequence[str]) -> str:
    """Text in the code page that has the `names`, else in cp1252 or the one that is detected."""
    wanted = [name.strip().casefold() for name in names if not name.isascii()]
    for encoding in ("utf-8", *_CODE_PAGES) if wanted else ():
        head = content[:_HEAD_BYTES].decode(encoding, "replace").casefold()
        if all(name in head for name in wanted):
            return content.decode(encoding, "replace")
    lines = content.splitlines(keepends=True)
    legacy = (line for line in lines if not _is_utf8(line))
    sample = b"".join(islice(legacy, _SAMPLE_LINES))
    if _looks_garbled(sample.decode(_WESTERN, "replace")):
        encoding = _detect(sample, path)
        if encoding != _WESTERN:
            return content.decode(encoding, "replace")
    # Files that were edited on two systems mix UTF-8 lines with others.
    return "".join(
        line.decode("utf-8" if _is_utf8(line) else _WESTERN, "replace") for line in lines
    )


def _looks_garbled(text: str) -> bool:
    """Whether a text has what Western European words lack, or a word of special characters only."""
    foreign = (word for word in re.split(r'[\s,;|"]+', text) if not re.search("[A-Za-z]", word))
    has_foreign_word = any(len(re.findall(r"[^\x00-\x7f]", word)) > 1 for word in foreign)
    return has_foreign_word or bool(_GARBLED.search(text))


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True


def _detect(sample: bytes, path: PathLike) -> str:
    """The likeliest code page. A table has too few words to be sure, so the user is told."""
    import chardet

    encoding = codecs.lookup(chardet.detect(sample)["encoding"] or _WESTERN).name
    if "0,\n".encode(encoding) != b"0,\n":  # it would garble the numbers too
        encoding = _WESTERN
    names = re.findall(r"\w*[^\x00-\x7f]+\w*", sample.decode(encoding, "replace"))
    shown = " ".join(list(dict.fromkeys(names))[:3])
    warn(
        f"{path}: the text is not in Unicode, and is read as {encoding}, which gives "
        f"{shown[:60]!r}. If that is right, set {option_hint('encoding', encoding)}. If it is "
        "garbled, name the file's own code page there."
    )
    return encoding
