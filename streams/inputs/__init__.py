"""The one way in for every command that reads files: fixes, steps or recordings, in any order, packed or piped."""
