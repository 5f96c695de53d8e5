"""Files to tables: CSV and its relatives, workbooks and Parquet."""
