"""SigMF archives: tar, compressed or not, and zip. They are read in place, never unpacked."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from drivers.errors import InputError
from drivers.files.recording import Recording, Stored
from drivers.files.sigmf_reader import DATA, MAX_META_BYTES, META, describe, load_meta
from drivers.files.text import decode

MAX_MEMBERS = 1000
MAX_COMPRESSED_BYTES = 2**35  # once expanded

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
_Member = tuple[str, int, Callable[[], IO[bytes] | None]]  # name, size, how to open it


def read(path: Path) -> Recording:
    with _members(path) as members:
        sizes = {name: size for name, size, _ in members}
    metas = [n for n in sizes if n.endswith(META) and not PurePosixPath(n).name.startswith("._")]
    if len(metas) != 1:
        raise InputError(f"{path}: holds {len(metas)} SigMF recordings; unpack it and give one")
    data = metas[0].removesuffix(META) + DATA
    if data not in sizes:
        raise InputError(f"{path}: is truncated or incomplete: {data!r} is missing; copy it again")
    if sizes[metas[0]] > MAX_META_BYTES:
        raise InputError(f"{path}: its metadata is past the limit of {MAX_META_BYTES >> 20} MiB")
    with _open(path, metas[0]) as file:
        document = load_meta(decode(file.read(MAX_META_BYTES), path), path)
    return describe(document, Stored(path, sizes[data], lambda: _open(path, data)))


@contextmanager
def _open(path: Path, wanted: str) -> Iterator[IO[bytes]]:
    with _members(path) as members:
        file = next((open_it() for name, _, open_it in members if name == wanted), None)
        if file is None:
            raise InputError(f"{path}: changed while it was being read")
        with file:
            yield file


@contextmanager
def _members(path: Path) -> Iterator[Iterator[_Member]]:
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    try:
        if is_zip:
            with zipfile.ZipFile(path) as zipped:
                yield _within_limits(path, _of_zip(zipped))
        else:
            with tarfile.open(path) as tar:
                yield _within_limits(path, _of_tar(tar))
    # zipfile raises the last three for a password, an unknown method and a damaged name.
    except (*_DAMAGE, RuntimeError, NotImplementedError, UnicodeDecodeError):
        raise InputError(f"{path}: is truncated or is not a SigMF archive; copy it again") from None


def _of_zip(archive: zipfile.ZipFile) -> Iterator[_Member]:
    for member in archive.infolist():
        yield member.filename, member.file_size, partial(archive.open, member)


def _of_tar(archive: tarfile.TarFile) -> Iterator[_Member]:
    for member in archive:
        yield (
            member.name if member.isfile() else "",
            member.size,
            partial(archive.extractfile, member),
        )


def _within_limits(path: Path, members: Iterator[_Member]) -> Iterator[_Member]:
    """Checked member by member, since passing one means expanding it."""
    room = max(MAX_COMPRESSED_BYTES, path.stat().st_size)
    for count, member in enumerate(members, 1):
        room -= member[1]
        if count > MAX_MEMBERS or room < 0:
            raise InputError(
                f"{path}: is past the limit of {MAX_MEMBERS} files, or of "
                f"{MAX_COMPRESSED_BYTES >> 30} GiB once expanded; unpack it and give the recording"
            )
        yield member
