"""The physics: spin laws, pulse profiles and light curves, and the source made of them."""
