"""The records that the analyses fill in. Nothing here computes."""

from kermack.compat import redirect

redirect(__name__)
