"""Working with published versions: loading, reproducing and comparing them."""
