"""An open copy of a blinded recording, which any XDF reader can read whole."""

from pathlib import Path

from rtbci import blinding
from rtbci.errors import RtbciError
from rtbci.io import xdf
from rtbci.io.files.outputs import read_outputs
from rtbci.io.files.xdf_streams import RecordedStream, parsed, unsealed_chunks


def write_unblinded(source: Path, target: Path) -> None:
    """The copy holds every row and the whole header in the open, and says that it has been unblinded."""
    if not blinding.was_blinded(read_outputs(source, []).about):
        raise RtbciError(f"{source} is no blinded recording, so nothing in it is hidden. Read it as it is.")
    with target.open("wb") as copy:
        copy.write(b"XDF:")
        for chunk, tag, content in unsealed_chunks(source):
            is_header = tag == xdf.STREAM_HEADER
            copy.write(_open_header(chunk, content) if is_header else chunk)


def _open_header(chunk: bytes, content: memoryview) -> bytes:
    number = int.from_bytes(content[:4], "little")
    info = parsed(content[4:])
    if info is None or "config" not in (about := RecordedStream(number, info).about):
        return chunk
    return xdf.header_with_about(number, info, {**about, xdf.UNBLINDED: True})
