"""python -m benchmarks.fetching ADDRESS FILE: only fetch a table's rows, or an object."""

import collections
import sys

if __name__ == "__main__":
    address, file = sys.argv[1:]
    if address.startswith("s3://"):
        import s3fs

        s3fs.S3FileSystem().get_file(address, file, max_concurrency=1)  # moto is slow at ranges
    else:
        from adbc_driver_postgresql import dbapi

        server, table = address.split("#")
        with dbapi.connect(server) as connection, connection.cursor() as cursor:
            collections.deque(cursor.execute(f"SELECT * FROM {table}").fetch_record_batch(), 0)
