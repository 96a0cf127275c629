"""From programs to polynomial pieces that lie below them."""
