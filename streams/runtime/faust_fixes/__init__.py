"""Every place where we depart from stock Faust 0.15.3, or use a private part of it or of aiokafka 0.14.

Faust keeps the consumer group, the assignment of each input partition together with its changelog, the agent's life
and the RocksDB tables. The rest is replaced by what is here:

| Stock Faust or aiokafka                                          | Here                                             |
|------------------------------------------------------------------|--------------------------------------------------|
| Variables such as BROKER_URL win over the app's arguments        | `app.make_app` gives it no environment           |
| Recovery resumes the input before it seeks, and loses messages   | `app._Recovery` is idle; the caller restores     |
| A topic that grows is assigned apart from its changelog          | `assignor` keeps them together                   |
| A password is read once, and a refused login is only logged      | `connections` logs in anew and keeps the failure |
| A refused OAuth token is taken for a successful login            | `connections` fails it, and tries a new token    |
| Asking about a topic creates it, and asking about none lists all | `connections` does neither                       |
| An agent's exception drops the message and commits it            | Nothing commits but `Reader` and `Writer`        |
| Aborted transactions are read as input                           | `Reader` reads committed records                 |
| An odd header or an empty control batch stops the consumer       | `Reader` uses `streams.kafka.batches`            |
| An error in joining the group waits for a poll that never comes  | `Reader.raise_group_error`                       |
| Each message costs an event and several tasks                    | `Reader.fetch` returns whole fetches             |
| Each message that is sent costs a call and a future              | `OutgoingBatch` is laid out from arrays          |
| A refused send is logged, and the input's offset still commits   | `Writer.send_in_order` raises                    |
| A batch that is too large for its topic fails                    | `Writer.send_in_order` splits it                 |
| A send that is retried can be stored twice                       | `app._Producer` is idempotent                    |
| A table can be written only while its one event is current       | `LocalCopy`                                      |
| A table's write reaches RocksDB before its changelog             | The caller writes it after the changelog         |
| A damaged RocksDB stops the app, or looks half empty             | `LocalCopy` discards it                          |
| RocksDB may take over 2 GB for each partition                    | `local_copy.SmallOptions`                        |

tests/streams/runtime tests these on Apache Kafka, and benchmarks/service shows those about cost.
Read this package again before changing either version.
"""
