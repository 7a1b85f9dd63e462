"""Files of statistics programs and databases, written from a pandas frame."""

import ctypes
import sqlite3
from contextlib import closing
from ctypes import c_double, c_long, c_size_t, c_void_p

import numpy as np
import pyreadstat
import rdata
from rdata.conversion import convert_python_to_r_data
from rdata.unparser import unparse_file


def sqlite(frame, path, table="rows"):
    with closing(sqlite3.connect(path)) as database:
        frame.to_sql(table, database, index=False)


def _readstat(path, write):
    """pyreadstat has no function for SAS's own files, but the C library in it has."""
    library = ctypes.CDLL(pyreadstat._readstat_writer.__file__)

    def call(name, *arguments):
        function = getattr(library, f"readstat_{name}")
        function.restype = c_void_p
        return c_void_p(function(*arguments))

    with path.open("wb") as stream:
        sink = ctypes.CFUNCTYPE(ctypes.c_ssize_t, c_void_p, c_size_t, c_void_p)(
            lambda data, size, _: stream.write(ctypes.string_at(data, size))
        )
        writer = call("writer_init")
        call("set_data_writer", writer, sink)
        write(call, writer)
        call("end_writing", writer)
        call("writer_free", writer)


_STRING, _DOUBLE = 0, 5


def sas(frame, path, formats=None):
    def write(call, writer):
        variables = []
        for name, column in frame.items():
            kind = _DOUBLE if column.dtype.kind in "fi" else _STRING
            variables.append(call("add_variable", writer, name.encode(), kind, c_size_t(8)))
            call("variable_set_format", variables[-1], (formats or {}).get(name, "").encode())
        call("begin_writing_sas7bdat", writer, None, c_long(len(frame)))
        for row in frame.itertuples(index=False):
            call("begin_row", writer)
            for variable, cell in zip(variables, row, strict=True):
                if isinstance(cell, str):
                    call("insert_string_value", writer, variable, cell.encode())
                elif np.isnan(cell):
                    call("insert_tagged_missing_value", writer, variable, ctypes.c_char(b"A"))
                else:
                    call("insert_double_value", writer, variable, c_double(cell))
            call("end_row", writer)

    _readstat(path, write)


def sas_catalog(path, name, labels):
    def write(call, writer):
        label_set = call("add_label_set", writer, _DOUBLE, name.encode())
        for code, label in labels.items():
            call("label_double_value", label_set, c_double(code), label.encode())
        call("begin_writing_sas7bcat", writer, None)

    _readstat(path, write)


def _with_objects(frame):
    return frame.astype({name: object for name in frame if frame[name].dtype == "str"})


def rds(frame, path, attributes=None, compression="gzip"):
    """`attributes` are R's, by column. One that is a dict becomes a named vector."""
    data = convert_python_to_r_data(_with_objects(frame))
    for name, record in zip(frame, data.object.value, strict=True):
        if name in (attributes or {}):
            _set_attributes(record, attributes[name])
    unparse_file(path, data, compression=compression)


def _set_attributes(record, attributes):
    def vector(value):
        return np.array(list(value.values()) if isinstance(value, dict) else value)

    # A workspace is a list of named objects, just as a record's attributes are.
    vectors = {name: vector(value) for name, value in attributes.items()}
    record.attributes = link = convert_python_to_r_data(vectors, file_type="rda").object
    record.info.attributes = True
    for value in attributes.values():
        if isinstance(value, dict):
            _set_attributes(link.value[0], {"names": list(value)})
        link = link.value[1]


def workspace(path, compression="xz", **objects):
    rdata.write_rda(path, objects, compression=compression)


WRITERS = {
    "Stata 8": lambda frame, path: pyreadstat.write_dta(frame, path, version=8),
    "Stata 13": lambda frame, path: frame.to_stata(path, version=117, write_index=False),
    "Stata 15": lambda frame, path: frame.to_stata(path, version=119, write_index=False),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path, row_compress=True),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "por": pyreadstat.write_por,
    "sas7bdat": sas,
    "xpt 5": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "xpt 8": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=8),
    "rds": rds,
    "plain rds": lambda frame, path: rds(frame, path, compression=None),
    "xz RData": lambda frame, path: workspace(path, rows=_with_objects(frame)),
    "bzip2 RData": lambda frame, path: workspace(path, "bzip2", rows=_with_objects(frame)),
    "SQLite": sqlite,
}
