"""A Parquet file, as text for the reader of tables."""

import io

from batt_env.io.text import needing_data_extra

PARQUET_MARK = b"PAR1"
_BATCH_ROWS = 4096
_LONGEST_CELL = 1000


def parquet_csv(content: bytes, limit_mb: int) -> bytes:
    with needing_data_extra("Parquet files"):
        import pyarrow as pa
        from pyarrow import compute, csv, parquet
    too_large = f"it unpacks to more than the limit of {limit_mb} MB"
    text = io.BytesIO()
    try:
        metadata = parquet.read_metadata(io.BytesIO(content))
        stated_bytes = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
        if max(stated_bytes, 2 * metadata.num_rows * metadata.num_columns) > limit_mb * 2**20:
            raise ValueError(too_large)
        # Text stays a dictionary until it is known to be short, since one long entry could stand in every row.
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=metadata.schema.names)
        for number, batch in enumerate(file.iter_batches(_BATCH_ROWS)):
            texts = [column.dictionary for column in batch.columns if pa.types.is_dictionary(column.type)]
            if any((compute.max(compute.binary_length(each)).as_py() or 0) > _LONGEST_CELL for each in texts):
                raise ValueError(f"it has a cell of more than {_LONGEST_CELL} characters")
            csv.write_csv(batch, text, csv.WriteOptions(include_header=number == 0))
            if text.tell() > limit_mb * 2**20:
                raise ValueError(too_large)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file cannot be read: {error}") from None
    return text.getvalue()
