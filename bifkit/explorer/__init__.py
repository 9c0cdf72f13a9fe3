"""The interactive figure behind ``diagram.explore`` and ``branch.explore``."""
