"""From a text file's bytes to its characters."""

import codecs
import re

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
    text = text.lstrip("\ufeff").rstrip("\x1a")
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
    escaped = data.decode(errors="surrogateescape")
    stray = re.search("[\udc80-\udcff]", escaped)
    line = escaped.count("\n", 0, stray.start() if stray else 0)
    encoding = _code_page(escaped)
    try:
        if encoding == "cp1252":  # files that were joined may hold UTF-8 too
            text = re.sub("[\udc80-\udcff]+", lambda run: _raw(run[0]).decode(encoding), escaped)
        else:
            text = data.decode(encoding)
    except UnicodeError as error:
        raise Unreadable('its encoding is unknown. Name it, as in rc.read(path, encoding="cp1250").') from error
    cells = re.split("[,;\t\r]", text.split("\n", line + 1)[line])
    example = next((cell for cell in cells if not cell.isascii()), "")
    options.warn(
        f"the text is not UTF-8. It was read as {encoding}, which gives {example[:40]!r} in line {line + 1}. If that "
        f'is right, confirm it with rc.read(path, encoding="{encoding}"). If not, name another encoding.'
    )
    return text


def _raw(escaped: str) -> bytes:
    return escaped.encode(errors="surrogateescape")


def _code_page(escaped: str) -> str:
    """The likeliest code page, judged by the distinct cells that are not UTF-8."""
    cells = dict.fromkeys(re.split("[,;\t\r\n]", escaped))
    sample = _raw(" ".join(cell for cell in cells if re.search("[\udc80-\udcff]", cell))[:20000])
    # Western text has an accent here and there, which is too little for a detector to tell from its neighbours.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    # The detector weighs languages only in a text of some length.
    best = from_bytes(b" ".join([sample] * (1 + 200 // len(sample))), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
