"""The feed: what is published, as plain Parquet files that can be written again from the tables. See docs/feed.md.

feeds/NUMBER-TOKEN/   the files that one attempt wrote, which never change
feeds/RUN.json        the manifest of a run's feed: which of those files make it up
feeds/latest.json     the manifest of the present feed. Replacing it publishes all files at once.
feed/                 the present files under fixed names
"""
