"""Gives matches, travel times and histories to other programs: as tables and files, and for OSRM and Valhalla."""
