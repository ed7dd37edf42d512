"""Declares the options that several commands share, and reads them from variables and the settings file."""
