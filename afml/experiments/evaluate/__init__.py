"""Running a detector over labelled records, and logging how it did."""
