"""A user's file, read no further than its format needs."""

import io
import zipfile
from functools import cached_property
from pathlib import Path

from graphpoison.data.io import limits
from graphpoison.data.io.decoding import to_utf8
from graphpoison.data.io.unpacking import parsing, read_content, read_start
from graphpoison.data.remarks import Remarks

COMMENT_MARKS = (b"#", b"%", b"//", b"```")  # the last is a fence, left on text copied from Markdown
_HEAD_BYTES = 1 << 16  # room for the licence that published files start with


class File:
    def __init__(self, path: Path, encoding: str | None, remarks: Remarks) -> None:
        self.path, self.name = path, path.name
        self.start = read_start(path)  # the first bytes as they are stored
        self._encoding, self._remarks = encoding, remarks

    @cached_property
    def content(self) -> bytes:
        """All the bytes, decompressed."""
        return read_content(self.path)

    @cached_property
    def members(self) -> list[str]:
        """The names in a zip archive; none if the file is not one."""
        if not self.content.startswith(b"PK\x03\x04"):
            return []
        with parsing(self.name, "a zip archive"), zipfile.ZipFile(io.BytesIO(self.content)) as archive:
            members = archive.infolist()
        limits.check_content_size(self.name, sum(member.file_size for member in members), len(self.content))
        return [member.filename for member in members]

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8 with plain newlines. Binary content is refused."""
        return to_utf8(self.content, self._encoding, self.name, self._remarks)

    @cached_property
    def head(self) -> bytes:
        """The start of the text, without leading spaces and comment lines."""
        lines = self.text[:_HEAD_BYTES].split(b"\n")
        return b"\n".join(line for line in lines if not line.lstrip().startswith(COMMENT_MARKS)).lstrip()
