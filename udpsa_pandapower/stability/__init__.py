"""The A(ξ) protocol, modes, participation and the margin g."""
