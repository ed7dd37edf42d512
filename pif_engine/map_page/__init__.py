"""The map page, which `pif view` serves and `pif match -o trip.html` writes as one file."""
