"""Another name for `transforms.onepass.selective`, which programs may import it by."""

from transforms.onepass.selective import Selection, selection, selective_pass

__all__ = ["Selection", "selection", "selective_pass"]
