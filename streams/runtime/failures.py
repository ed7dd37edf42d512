"""Says what a refusal by Kafka means, and what to do about it."""

from aiokafka import errors

OTHER_LAYOUT = "stop all of the group's workers before changing --repartition, --feed or the topic that it reads"

_SMALLER_ROUNDS = "if this goes on, as under a produce quota, lower --round-messages"
_FENCED = ("another worker has taken over, or a transaction ran out of time", _SMALLER_ROUNDS)
_SLOW_SEND = ("a send ran out of time", _SMALLER_ROUNDS)
_MEANINGS: dict[type, tuple[str, str]] = {
    errors.GroupAuthorizationFailedError: ("this login may not join group {group}", "grant Read on the group"),
    errors.InvalidSessionTimeoutError: (
        "the brokers refuse the session timeout",
        "set --session-seconds between their group.min.session.timeout.ms and group.max.session.timeout.ms",
    ),
    errors.InconsistentGroupProtocolError: (
        "group {group} has consumers that are not pif's",
        "stop them, or set another --group",
    ),
    errors.TopicAuthorizationFailedError: ("this login may not use a topic", "`pif check` lists the missing rights"),
    errors.ClusterAuthorizationFailedError: (
        "this login may not produce idempotently",
        "grant Write on the topics, and before Kafka 2.8 IdempotentWrite on the cluster",
    ),
    errors.TransactionalIdAuthorizationFailed: (
        "this login may not use transactions",
        "grant Write on the transactional ids that begin with {group}-",
    ),
    errors.ProducerFenced: _FENCED,
    errors.InvalidProducerEpoch: _FENCED,
    errors.OutOfOrderSequenceNumber: _SLOW_SEND,
}


def explain(error: BaseException, group: str) -> tuple[str, str]:
    """Returns the fault in words, with its remedy if one is known."""
    notes = getattr(error, "__notes__", [])
    while type(error) is errors.KafkaError and error.__cause__:  # aiokafka wraps what its background tasks meet.
        error = error.__cause__
    said = " ".join([str(error) or type(error).__name__, *notes])
    meaning, remedy = _MEANINGS.get(type(error), ("", ""))
    return (f"{meaning.format(group=group)} ({said})" if meaning else said), remedy.format(group=group)
