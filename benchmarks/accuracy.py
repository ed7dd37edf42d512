"""The error of pif, and of its peers, on each data set at each sampling interval.

    python -m benchmarks.accuracy --data DATA --work WORK [--peer-python PYTHON]

pif has one model for every cell. A peer's cell is the best of its three noise settings.
"""

from benchmarks import matcher_runs as runs

INTERVALS_S = {
    "seattle": (1, 10, 30, 60, 120),
    "kubicka": (1, 10, 30, 60, 120),
    "montreal": (1, 10, 30, 60),
    "porto": (60, 120),
    "san_francisco": (120,),
    "trimet": (5, 30, 60, 120),
}
PROFILES = {"trimet": "bus"}  # The peers keep their set-up for cars.
FASTMM_SETS = ("seattle", "san_francisco")  # It needs a planar map that is small enough for its table of routes.


def main() -> None:
    parser = runs.peer_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=list(INTERVALS_S), default=list(INTERVALS_S))
    parser.add_argument("--strategies", nargs="*", default=["viterbi"], help="a column of pif for each")
    parser.add_argument("--model", default="default")
    args = parser.parse_args()
    peers = args.peers if args.peer_python else []

    def best_of_peer(peer: str, name: str, interval_s: int) -> str:
        if peer == "fastmm" and name not in FASTMM_SETS:
            return "not run"
        commands = [
            runs.peer_command(args.peer_python, peer, args.data / name / "map.osm.pbf", args.work, noise_m)
            for noise_m in runs.NOISE_SETTINGS_M[peer]
        ]
        scores = [runs.score(args.data / name, interval_s, runs.scored_peer(each)) for each in commands]
        return runs.score_text(*min(scores))

    print("Error in percent, and stretch in brackets where a set has no true routes.")
    runs.print_header("Set", "Interval (s)", *(f"pif, {strategy}" for strategy in args.strategies), *peers)
    for name in args.sets:
        options = "--model", args.model, "--profile", PROFILES.get(name, "car")
        commands = [runs.scored_pif("--strategy", strategy, *options) for strategy in args.strategies]
        for interval_s in INTERVALS_S[name]:
            ours = [runs.score_text(*runs.score(args.data / name, interval_s, each)) for each in commands]
            runs.print_row([name, interval_s, *ours, *(best_of_peer(peer, name, interval_s) for peer in peers)])


if __name__ == "__main__":
    main()
