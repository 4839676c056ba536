"""A(ξ) from files, from users' Python and from ANDES."""
