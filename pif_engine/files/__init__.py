"""Reads files of fixes. Start at fix_files.py: a file goes through formats/, then columns/, then conversion.py."""
