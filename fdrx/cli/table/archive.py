"""Reading the XML parts of a workbook in bounded memory, since a small file can unpack to much."""

import zipfile
from collections.abc import Container, Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, XMLPullParser

from .source import LINE_LIMIT, Source


class Limits(NamedTuple):
    """The most that a part may unpack to."""

    megabytes: int
    elements: int


SHEET, TEXT = Limits(4000, 200_000_000), Limits(500, 20_000_000)
STYLES, OTHER = Limits(50, 1_000_000), Limits(50, 250_000)
#: For what is held in memory at once, such as a row.
_RECORD = Limits(20, 250_000)
#: For all the parts that are read. Real workbooks have about one element for each byte.
_ALWAYS_ALLOWED, _PER_BYTE = 2_000_000, 10
_DEEPEST, _CHUNK = 100, 1 << 14


class Archive(zipfile.ZipFile):
    def __init__(self, source: Source) -> None:
        super().__init__(source.file)
        self._elements_left = max(_ALWAYS_ALLOWED, _PER_BYTE * source.size)

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        """A whole part, as openpyxl asks for it; but only once it is known to be in bounds."""
        self.check(name, OTHER)
        list(self.records(name, ()))
        return super().read(name, pwd)

    def check(self, name: str, limits: Limits) -> None:
        """Count without parsing, so that a refusal is quick."""
        if self.getinfo(name).file_size > limits.megabytes * 10**6:
            raise _beyond(name, f"{limits.megabytes:,} MB when unpacked")
        count = 0
        with self.open(name) as xml:
            while chunk := xml.read(1 << 20):
                count += chunk.count(b"<") - chunk.count(b"</")
                if count > limits.elements:
                    raise _beyond(name, f"{limits.elements:,} elements")
                if count > self._elements_left:
                    raise _beyond(name, f"{_PER_BYTE} elements for each byte of the workbook")
        self._elements_left -= count

    def records(self, name: str, tags: Container[str]) -> Iterator[Element]:
        """The elements that have one of these tags, each whole. All others are let go."""
        path = list[Element]()
        record: Element | None = None
        held = held_bytes = 0
        for events in self._events(name):
            for event, element in events:
                if event == "start":
                    path.append(element)
                    if len(path) > _DEEPEST:
                        raise _beyond(name, f"{_DEEPEST} levels of nesting")
                    if record is not None:
                        held += 1
                    elif element.tag in tags:
                        record = element
                    continue
                path.pop()
                if element is record:
                    yield element
                    record, held, held_bytes = None, 0, 0
                if record is None and path:
                    del path[-1][:]
            held_bytes += _CHUNK * (record is not None)
            if held > _RECORD.elements or held_bytes > _RECORD.megabytes * 10**6:
                most = f"{_RECORD.elements:,} elements or {_RECORD.megabytes} MB"
                raise _beyond(name, f"{most} in one row, text or list of styles")

    def _events(self, name: str) -> Iterator[list[tuple[str, Element]]]:
        """The starts and ends of elements, a chunk at a time."""
        parser: Any = XMLPullParser(("start", "end"))
        has_begun, unparsed = False, bytearray()
        with self.open(name) as xml:
            while chunk := xml.read(_CHUNK):
                unparsed += chunk
                # The entities of a document type could multiply whatever follows.
                if not has_begun and b"<!DOCTYPE" in unparsed.replace(b"\0", b""):
                    raise ValueError(f"its part {name} declares a document type")
                parser.feed(chunk)
                if events := list(parser.read_events()):
                    has_begun = True
                    unparsed.clear()
                elif len(unparsed) > 2 * LINE_LIMIT:
                    raise _beyond(name, f"{LINE_LIMIT:,} characters in one cell or tag")
                yield events
        parser.close()
        yield list(parser.read_events())


def _beyond(name: str, limit: str) -> ValueError:
    return ValueError(f"its part {name} is over the limit of {limit}")
