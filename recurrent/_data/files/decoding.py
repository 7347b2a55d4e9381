"""From a text file's bytes to its characters."""

import codecs
import re
from contextlib import suppress

from .options import Options, Unreadable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp850", "mac_roman"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]


def decoded(data: bytes, options: Options) -> str:
    """The text, with line ends as on Unix. An encoding that the file does not show is chosen with a warning."""
    encoding = options.encoding or _unicode_form(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise Unreadable(f"it is damaged, or its encoding is not {encoding} ({error}).") from error
        _refuse_binary(data[:4096].decode("latin-1"))
        text = _legacy(data.removeprefix(codecs.BOM_UTF8), options)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    _refuse_binary(text[:4096])
    if "\0" in text:
        raise Unreadable(f"it is damaged: line {text.count(chr(10), 0, text.index(chr(0))) + 1} holds zero bytes.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 and min(even, odd) < 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(start: str) -> None:
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise Unreadable(
            "it is damaged, or of an unknown format. The known ones are delimited text, SAS, Stata, SPSS, Excel, "
            "Parquet and R's rds."
        )


def _legacy(data: bytes, options: Options) -> str:
    lines = data.splitlines()
    foreign = [i for i, line in enumerate(lines) if not line.isascii() and not _is_utf8(line)]
    sample = b"\n".join(lines[i] for i in foreign[:500])
    encoding = "cp1252"
    # Western text has an accent here and there, which is too little for a detector to tell from its neighbours.
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        words = dict.fromkeys(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", sample[:20000]))
        best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "latin-1"
    # Files that were joined may hold lines in UTF-8 too. In a wider code page, a line may pass for UTF-8 by chance.
    legacy = set(foreign) if encoding == "cp1252" else range(len(lines))
    try:
        texts = [line.decode(encoding if i in legacy else "utf-8") for i, line in enumerate(lines)]
    except UnicodeError as error:
        raise Unreadable('its encoding is unknown. Name it, as in rc.read(path, encoding="cp1250").') from error
    example = next((cell for cell in re.split("[,;\t]", texts[foreign[0]]) if not cell.isascii()), "")
    options.warn(
        f"the text is not UTF-8. It was read as {encoding}, which gives {example[:40]!r} in line {foreign[0] + 1}. "
        f'Confirm that with rc.read(path, encoding="{encoding}"), or name another encoding.'
    )
    return "\n".join(texts)


def _is_utf8(line: bytes) -> bool:
    with suppress(UnicodeError):
        line.decode()
        return True
    return False
