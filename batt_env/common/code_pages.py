"""Text that an editor saved in a Windows code page, not in UTF-8."""

import re

# Japanese kana and the common kanji begin with these bytes, which in the Western code page are rare punctuation.
_COMMON_LEAD = rb"[\x82\x83\x88-\x98]"
_JAPANESE = re.compile(rb"(?:%b[\x40-\xfc]){2}|[\x81-\x9f]\\" % _COMMON_LEAD)
_BACKSLASH_IN_A_CHARACTER = re.compile(r"[^\x00-\x7f]\\")


def from_code_page(content: bytes) -> str:
    """Digits and units are the same in every code page. But a Japanese character's second byte may be a backslash's."""
    if _JAPANESE.search(content):
        try:
            return content.decode("cp932")
        except UnicodeDecodeError:
            pass
    return content.decode("cp1252", errors="replace")


def syntax_fault(text: str, error: Exception) -> str:
    """A parser's complaint, with the likelier cause where that is the code page."""
    if _BACKSLASH_IN_A_CHARACTER.search(text) and re.search("escape", str(error), re.IGNORECASE):
        return f"it seems to be in an East Asian code page; save it as UTF-8 ({error})"
    return str(error)
