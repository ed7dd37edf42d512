"""The Kafka services and the command line."""
