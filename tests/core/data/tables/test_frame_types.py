"""A column gives the same cells in whatever type a frame or a Parquet file stores it."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mhdc
from mhdc_core.data.tables import FrameTable, RowFilter, SiteFile

VALUES = np.array([99.9, np.nan, 0.1, 0.3])
SHORT = {
    "float32": pd.DataFrame({"x": VALUES.astype("float32")}),
    "float16": pd.DataFrame({"x": VALUES.astype("float16")}),
    "nullable": pd.DataFrame({"x": VALUES}, dtype="Float32"),
    "category": pd.DataFrame({"x": VALUES.astype("float32")}, dtype="category"),
    "objects": pd.DataFrame({"x": pd.Series(list(VALUES.astype("float32")), dtype=object)}),
    "polars": pl.DataFrame({"x": VALUES.astype("float32")}, nan_to_null=True),
}


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("kind", [*SHORT, "parquet"])
def test_short_floats_are_the_decimals_that_they_show(saved, kind):
    if kind == "parquet":
        table = saved(parquet(SHORT["polars"]), missing=("99.9",))
    else:
        table = FrameTable("North", SHORT[kind], SiteFile("", missing=("99.9",)))
    cells = table.read(["x"])
    assert_array_equal(cells.numbers("x"), [np.nan, np.nan, 0.1, 0.3])
    assert cells.labels("x").present() == ("0.1", "0.3")
    assert list(table.distinct("x"))[:2] == ["0.1", "0.3"]


@pytest.mark.parametrize(
    ("dtype", "code"), [("float32", "9.969209968386869e36"), ("float32", "99999999"), ("float16", "-9999")]
)
def test_a_code_with_more_digits_than_the_column_holds(dtype, code):
    frame = pd.DataFrame({"x": np.array([float(code), 1], dtype)})
    cells = FrameTable("North", frame, SiteFile("", missing=(code,))).read(["x"])
    assert_array_equal(cells.numbers("x"), [np.nan, 1])


def test_float32_frames_fit_and_predict_as_float64_ones_do():
    random = np.random.default_rng(0)
    x, dose = random.normal(size=600).round(1), random.choice([0.1, 0.2, 0.3], 600)
    frame = pd.DataFrame({"x": x, "dose": dose, "y": (x + dose + random.normal(size=600)).round(2)})
    frame.loc[::10, "y"] = 99.9

    def numbers(dtype):
        data = frame.astype(dtype)
        result = mhdc.fit(
            "y ~ I(x > 0.3) + C(dose)",
            target=data[:200].drop(columns="y"),
            sources={"a": data[200:]},
            where=["x <= 1.1"],
            missing={"codes": [np.dtype(dtype).type(99.9)]},
            levels={"dose": np.sort(data["dose"].unique())},
        )
        return result.tidy().rows(), result.predict(data).rows()

    assert numbers("float32") == numbers("float64")


ARROW = {
    "dictionary": (lambda pa: pa.array(["b", None, "a"]).dictionary_encode(), ("a", "b")),
    "null as a value": (lambda pa: pa.array(["b", None, "a"]).dictionary_encode("encode"), ("a", "b")),
    "ordered": (
        lambda pa: pa.DictionaryArray.from_arrays([0, None, 1], ["b", "a"], ordered=True),
        ("b", "a"),
    ),
    "chunks": (
        lambda pa: pa.chunked_array([pa.array(part).dictionary_encode() for part in (["b", None], ["a"])]),
        ("a", "b"),
    ),
    "float32": (lambda pa: pa.array([99.9, None, 0.1], pa.float32()), ("0.1", "99.9")),
    "float32 levels": (
        lambda pa: pa.array([0.3, None, 0.1], pa.float32()).dictionary_encode(),
        ("0.1", "0.3"),
    ),
    "huge integer": (lambda pa: pa.array([10**17, None, 1]), ("1", "1e+17")),
    "view": (lambda pa: pa.array(["b", None, "a"], pa.string_view()), ("a", "b")),
}


@pytest.mark.parametrize("kind", ARROW)
@pytest.mark.parametrize("rows", [None, RowFilter("site", "North")])
def test_arrow_columns_in_pandas(kind, rows):
    make, levels = ARROW[kind]
    column = pd.arrays.ArrowExtensionArray(make(pytest.importorskip("pyarrow")))
    frame = pd.DataFrame({"x": column, "site": ["North", "South", "North"]})
    labels = FrameTable("North", frame, SiteFile("", rows=rows)).read(["x"]).labels("x")
    assert labels.present() == levels
    assert_array_equal(labels.places(sorted(levels)), [1, 0] if rows else [1, np.nan, 0])
