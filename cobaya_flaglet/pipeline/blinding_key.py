"""A blinding key, which gives the random shifts and encrypts the measured values.

It guards a team against its own curiosity. Whoever can read the key's file can decrypt those values.
"""

import base64
import hashlib
import hmac
import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.file_kinds import decoded
from cobaya_flaglet.support.files import PathLike

_LONGEST = 2**20  # bytes
_TAG = 32
_REMEDY = "Put any phrase in it, or a random one: python -c 'import secrets; print(secrets.token_hex())'."


def _is_text_in_another_encoding(content: bytes) -> bool:
    """Whether these bytes are text in an encoding other than UTF-8, or UTF-16 with a byte-order mark.

    Random bytes are a good key, and are told from such text by their control characters.
    """
    text = decoded(content, "backslashreplace")
    if text.count("\0") > len(text) / 4:  # UTF-32, or UTF-16 without its byte-order mark
        return True
    return text != decoded(content, "ignore") and not re.search(r"[\0-\x08\x0e-\x1f\x7f]", text)


class BlindingKey:
    """A key that is derived from the words in a file.

    The blanks and line ends between the words do not count, and UTF-8 and UTF-16 give the same key. In any
    other encoding the same words would give another key. Such a file is refused if `to_blind` is true, but it
    still opens what it sealed before.
    """

    def __init__(self, path: PathLike, to_blind: bool = False) -> None:
        try:
            with Path(os.path.expanduser(path)).open("rb") as file:
                content = file.read(_LONGEST)
        except OSError as error:
            raise InputError(f"Cannot read the key file {path}: {error.strerror}. Check its path.") from error
        text = decoded(content, "backslashreplace")
        if not (phrase := " ".join(unicodedata.normalize("NFC", text).split())):
            raise InputError(f"The key file {path} is empty. {_REMEDY}")
        if to_blind and _is_text_in_another_encoding(content):
            raise InputError(
                f"The key file {path} is not text in UTF-8, or in UTF-16 with a byte-order mark. It may have "
                "accents in Windows-1252, which would give another hidden cosmology once an editor saved "
                "them differently. Save a copy as UTF-8 and blind with that. Keep this file if it has "
                "blinded any data, since unblinding them needs it."
            )
        self._secret = hashlib.pbkdf2_hmac("sha256", phrase.encode(), b"cobaya-flaglet blinding", 100_000)

    def _digest(self, purpose: bytes, content: bytes) -> bytes:
        return hmac.digest(self._secret, purpose + b"\0" + content, "sha256")

    def draw(self, label: str) -> float:
        """Draw uniformly between -1 and 1, independently for each label, and alike on any machine."""
        return int.from_bytes(self._digest(b"draw", label.encode())[:8], "little") / 2**63 - 1

    def _masked(self, content: bytes, tag: bytes) -> bytes:
        stream = hashlib.shake_256(self._digest(b"stream", tag)).digest(len(content))
        return (np.frombuffer(content, np.uint8) ^ np.frombuffer(stream, np.uint8)).tobytes()

    def seal(self, content: bytes) -> str:
        """Encrypt these bytes, and return them as text. docs/file-format.md gives the construction."""
        tag = self._digest(b"tag", content)
        return base64.b64encode(tag + self._masked(content, tag)).decode()

    def open(self, sealed: str) -> bytes | None:
        """Decrypt what `seal` returned, or return None if another key sealed it."""
        whole = base64.b64decode(sealed)
        content = self._masked(whole[_TAG:], whole[:_TAG])
        return content if hmac.compare_digest(self._digest(b"tag", content), whole[:_TAG]) else None
