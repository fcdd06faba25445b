"""Writing small tables in each format, and looking at what was read."""

import datetime
import io
import struct
import zipfile

import numpy as np
import openpyxl


def contents(reading):
    return {
        each.symbol: dict(zip(map(str, each.dates), each.values, strict=True))
        for each in reading.deliveries
    }


def business_days(count, start="2024-02-08"):
    return np.busday_offset(start, np.arange(count)).tolist()


def wander(count, start=100.0, seed=0, step=0.01, digits=2):
    moves = np.random.default_rng(seed).normal(0, step, count)
    return np.round(start * np.exp(np.cumsum(moves)), digits).tolist()


def by_day(days, values):
    return dict(zip(map(str, days), values, strict=True))


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def xlsx(rows, name="Sheet"):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.title = name
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def ods(rows, name="Sheet"):
    def cell(value):
        if isinstance(value, datetime.date):
            return f'<table:table-cell office:value-type="date" office:date-value="{value}"/>'
        if isinstance(value, float | int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        text = f"<text:p>{value or ''}</text:p>"
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{part}="urn:oasis:names:tc:opendocument:xmlns:{part}:1.0"'
        for part in ("office", "table", "text")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="{name}">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def xls(rows, name="Sheet"):
    """Return an Excel 97 workbook: BIFF8 records in a compound file of one stream."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def cell(row, column, value):
        dated = isinstance(value, datetime.date)
        place = struct.pack("<HHH", row, column, dated)
        if isinstance(value, str):
            return record(
                0x204, place + struct.pack("<HB", len(value), 0) + value.encode("latin-1")
            )
        number = (value - datetime.date(1899, 12, 30)).days if dated else value
        return record(0x203, place + struct.pack("<d", number))

    # Two cell formats: the general one, and a date.
    start = begin(0x5) + b"".join(record(0xE0, struct.pack("<HH16x", 0, f)) for f in (0, 14))
    offset = len(start) + 12 + len(name) + 4
    stream = start + record(0x85, struct.pack("<IHBB", offset, 0, len(name), 0) + name.encode())
    stream += record(0xA) + begin(0x10)
    for number, row in enumerate(rows):
        stream += b"".join(cell(number, *each) for each in enumerate(row) if each[1] is not None)
    stream += record(0xA)
    sectors = max(8, -(-len(stream) // 512))
    end, free = -2, -1

    def entry(title, kind, child, first, size):
        title = title.encode("utf-16-le") + b"\0\0"
        return struct.pack("<64sHBB3i36xiQ", title, len(title), kind, 1, -1, -1, child, first, size)

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, end, 0, end, 0, 0
    )
    chain = [-3, end, *range(3, sectors + 2), end]
    folder = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, -1, 2, sectors * 512)
    return (
        header.ljust(512, b"\xff")
        + struct.pack("<128i", *chain, *[free] * (128 - len(chain)))
        + folder.ljust(512, b"\0")
        + stream.ljust(sectors * 512, b"\0")
    )
