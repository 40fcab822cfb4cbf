"""The console's passwords, kept as salted scrypt hashes: `scrypt:SALT:HASH`, both in hexadecimal."""

import hashlib
import hmac
import re
import secrets
import unicodedata

_HASH = re.compile(r"scrypt:([0-9a-f]{32}):[0-9a-f]{64}")


def hash_password(password: str, salt: bytes | None = None) -> str:
    salt = salt or secrets.token_bytes(16)
    typed = unicodedata.normalize("NFC", password).encode()
    key = hashlib.scrypt(typed, salt=salt, n=2**14, r=8, p=5, dklen=32)  # 16 MB, and a fifth of a second
    return f"scrypt:{salt.hex()}:{key.hex()}"


def is_password(password: str, stored: str) -> bool:
    return hmac.compare_digest(hash_password(password, bytes.fromhex(stored.split(":")[1])), stored)


def checked_hash(text: str) -> str:
    if not _HASH.fullmatch(text.strip()):
        raise ValueError("expected a hash from `dosenode password`, and not the password itself")
    return text.strip()


def checked_user(name: str) -> str:
    if not re.fullmatch(r"[\w.@-]{1,64}", name):
        raise ValueError("a user's name has up to 64 letters, digits and the signs . _ @ -")
    return name
