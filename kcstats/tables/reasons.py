"""Word a message for each row of a large table at once.

Making a `Message` for each of 100,000 rows would take seconds. These functions give the same text and the
same stored data as `str(message)` and `message.to_json()`, with polars. A column of messages is a struct
with the fields `reason` and `reason_data`.
"""

import json
from string import Formatter

import polars as pl

from kcstats.base.messages import Wording
from kcstats.tables.frames import map_distinct

MESSAGES = pl.Struct({"reason": pl.String, "reason_data": pl.String})


def worded(rows: pl.DataFrame, *cases: tuple[pl.Expr | bool, Wording]) -> pl.Series:
    """Return for each row the message of the first case that holds, or NULL if none does.

    Each field of a wording is filled from the column of the same name, which may hold messages itself.
    """
    first_case = pl.coalesce(pl.when(holds).then(number) for number, (holds, _) in enumerate(cases))
    case_of_row = rows.with_columns(_case=first_case)["_case"]
    messages = [pl.Series([None], dtype=MESSAGES)]
    position = pl.zeros(rows.height, pl.UInt32, eager=True)
    for number, (_, wording) in enumerate(cases):
        # Building strings is slow, so each case formats only the rows that it decides.
        chosen = (case_of_row == number).arg_true()
        if len(chosen):
            start = sum(map(len, messages))
            position.scatter(chosen, pl.int_range(start, start + len(chosen), eager=True))
            messages.append(
                _messages(wording, [rows[name].gather(chosen) for name in wording.fields], len(chosen))
            )
    return pl.concat(messages, rechunk=True).gather(position)


def _messages(wording: Wording, values: list[pl.Series], count: int) -> pl.Series:
    """Return `count` messages of one wording. `values` has a column for each of its fields."""
    by_name = {column.name: column for column in values}
    text: list[pl.Expr | pl.Series] = []
    for words, name, number_format, _ in Formatter().parse(wording.text):
        text.append(pl.lit(words))
        if name:
            text.append(_as_text(by_name[name], number_format or ""))

    data: list[pl.Expr | pl.Series] = [pl.lit(f'{{"code":{json.dumps(wording.code)},"values":{{')]
    for number, column in enumerate(values):
        separator = "," if number else ""
        data += [pl.lit(f'{separator}"{column.name}":'), _as_json(column)]
    data.append(pl.lit("}}"))
    messages = pl.select(pl.struct(reason=pl.concat_str(text), reason_data=pl.concat_str(data))).to_series()
    return messages if values else messages.new_from_index(0, count)


def _as_text(column: pl.Series, number_format: str) -> pl.Series:
    if column.dtype == MESSAGES:
        column = column.struct.field("reason")
    elif column.dtype.is_float():
        column = map_distinct(column, lambda number: format(number, number_format or ".12g"))
    elif number_format:
        column = map_distinct(column, lambda number: format(number, number_format))
    return column.cast(pl.String).fill_null("")


def _as_json(column: pl.Series) -> pl.Series:
    if column.dtype == MESSAGES:
        # A message that was stored without its data is nested as a plain text.
        data = column.struct.field("reason_data")
        return data.fill_null(_as_json(column.struct.field("reason"))) if data.null_count() else data
    if column.dtype.is_integer():
        return column.cast(pl.String).fill_null("null")
    as_object = column.alias("v").to_frame().to_struct().struct.json_encode()
    return as_object.str.strip_prefix('{"v":').str.strip_suffix("}")
