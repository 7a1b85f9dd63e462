"""`mhdc site`: the commands at a station."""

from mhdc._cli.options import State, new_app

__all__ = ["State", "site"]

site = new_app("Take part in a network, at a station. Its rows stay where they are.")
