"""Claims for a whole box of parameters. They come down to claims about single energies."""
