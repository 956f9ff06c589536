"""Reading from and writing to object stores and databases.

Commands work on local copies. Only the nightly run uses a bucket or a database directly.
"""
