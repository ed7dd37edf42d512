"""Ways to look at a compiled network in tests."""


def link_ids(network):
    return {network.link_id(link) for link in range(len(network.graph.links))}


def link_record(network, link_id):
    return network.graph.links[network.link_index(link_id)]


def turns_from(network, link):
    record = network.graph.links[link]
    return network.graph.turns[record["first_turn"] : record["first_turn"] + record["turn_count"]]


def can_drive(network, links):
    """Whether turns lead along these original links, through whatever copies."""
    at = links[0]
    for wanted in links[1:]:
        onward = [to for to in turns_from(network, at)["to_link"] if network.graph.links["original"][to] == wanted]
        if not onward:
            return False
        (at,) = onward
    return True
