"""The udpsa command. Modules here import the numerics inside functions, to keep --help quick."""
