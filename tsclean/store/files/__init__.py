"""A store's folder, on disk or on S3. A file appears whole or not at all, and what is written survives a power cut."""

from tsclean.store.files.folder import Files, parquet_writer

__all__ = ["Files", "parquet_writer"]
