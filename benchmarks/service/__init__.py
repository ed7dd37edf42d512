"""`pif run` on Apache Kafka. docs/service-benchmarks.md has the methods. Linux only; needs the dev extra."""
