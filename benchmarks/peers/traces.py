"""What goes into a peer, and what comes out."""

Trace = list[tuple[float, float, float]]  # Longitude, latitude and time.
Line = list[tuple[float, float]]


def decode_polyline6(text: str) -> Line:
    totals, number, shift = [0, 0], 0, 0
    for code in text.encode():
        number |= ((code - 63) & 31) << shift
        shift += 5
        if code - 63 < 32:
            totals.append(totals[-2] + (~(number >> 1) if number & 1 else number >> 1))
            number = shift = 0
    return [(lon / 1e6, lat / 1e6) for lat, lon in zip(totals[2::2], totals[3::2], strict=True)]
