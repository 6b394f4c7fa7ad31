"""Versions: drafts on their way into the store, and stored ones loaded, reproduced and compared."""
