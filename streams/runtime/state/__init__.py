"""Keeps each partition's state in a Kafka changelog, with a local copy in RocksDB."""
