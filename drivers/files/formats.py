"""Which reader a file needs: told by its first bytes where they say, else by its name."""

from os import PathLike
from pathlib import Path

from drivers.errors import InputError
from drivers.files import sigmf_reader
from drivers.files.recording import MAX_FILE_BYTES, Options, Recording, Stored
from drivers.files.text import file_size, is_text, reading

_UNREAD = (".h5", ".mat", ".xls", ".xlsx", ".npz", ".zip", ".gz")


def read_recording(name: str | PathLike[str], options: Options) -> Recording:
    path = Path(name)
    with reading(path):
        recording = _read(path, options)
    if not recording.samples:
        raise InputError(f"{recording.stored.path}: holds no samples; capture or save it again")
    if options.dtype and recording.format != "raw":
        raise InputError(f"{path}: states its own sample type; leave out --dtype")
    return recording


def _read(path: Path, options: Options) -> Recording:
    if meta := sigmf_reader.find_meta(path, is_raw=bool(options.dtype)):
        return sigmf_reader.read_pair(meta)
    from drivers.files import arrays, native, native_header, table, tuning, wav  # slow to import

    stored = Stored.file(path, file_size(path))
    if not stored.size:
        raise InputError(f"{path}: is empty; capture or save it again")
    if stored.size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: is larger than the limit of {MAX_FILE_BYTES >> 40} TiB; split it"
        )
    with stored.open() as file:
        head = file.read(4096)
    suffix = path.suffix.lower()
    if head[:4] in (b"RIFF", b"RF64") or suffix == ".wav":
        return wav.read(stored, options)
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        return arrays.read_npy(stored, options)
    if (".sigmf" in path.name.lower() and not options.dtype) or head[257:262] == b"ustar":
        from drivers.files import sigmf_archive  # tarfile and zipfile are slow to import

        return sigmf_archive.read(path)
    if suffix in (".csv", ".tsv"):
        return table.read(stored, options)
    if options.dtype or suffix in arrays.RAW_SUFFIXES or tuning.gqrx_rate_hz(path.name):
        return arrays.read_raw(stored, options)
    is_table = is_text(head) and not head.startswith(b"<?xml")  # Rohde & Schwarz's .bin is XML
    if native_header.has_signature(head) or (suffix in native.SUFFIXES and not is_table):
        return native.read(stored)
    if suffix in (".yaml", ".yml"):
        raise InputError(f"{path}: looks like a config, not a capture; use `hil run`")
    if is_text(head):
        return table.read(stored, options)
    if suffix in _UNREAD:
        raise InputError(f"{path}: {suffix} files are not read; unpack it, or export it as CSV")
    raise InputError(
        f"{path}: is not SigMF, WAV, CSV, .npy or a scope's file; if it holds raw samples, give "
        "--dtype (cf32 for GNU Radio, ci16 for UHD's default), --rate and --center"
    )
