"""A blinding key: the random numbers that it stands for, and text that it alone opens.

It guards a team against its own curiosity. Whoever can read the key's file can open what it sealed.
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
    """A file of random bytes is no text at all, so it is a good key. Its control characters give it away."""
    text = decoded(content, "backslashreplace")
    if text.count("\0") > len(text) / 4:  # UTF-32, or UTF-16 without its byte-order mark
        return True
    return text != decoded(content, "ignore") and not re.search(r"[\0-\x08\x0e-\x1f\x7f]", text)


class BlindingKey:
    """The words in a file. The blanks and line ends between them do not count, nor UTF-8 against UTF-16.

    In any other encoding the same words would be another key. Such a file cannot be used `to_blind`, but it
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
        """Uniform between -1 and 1, independent for each label, and the same on any machine."""
        return int.from_bytes(self._digest(b"draw", label.encode())[:8], "little") / 2**63 - 1

    def _masked(self, content: bytes, tag: bytes) -> bytes:
        stream = hashlib.shake_256(self._digest(b"stream", tag)).digest(len(content))
        return (np.frombuffer(content, np.uint8) ^ np.frombuffer(stream, np.uint8)).tobytes()

    def seal(self, content: bytes) -> str:
        """docs/file-format.md has the construction."""
        tag = self._digest(b"tag", content)
        return base64.b64encode(tag + self._masked(content, tag)).decode()

    def open(self, sealed: str) -> bytes | None:
        """None if another key sealed it."""
        whole = base64.b64decode(sealed)
        content = self._masked(whole[_TAG:], whole[:_TAG])
        return content if hmac.compare_digest(self._digest(b"tag", content), whole[:_TAG]) else None
