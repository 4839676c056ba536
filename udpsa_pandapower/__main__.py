"""``python -m udpsa_pandapower``."""

from udpsa_pandapower.cli.main import main

if __name__ == "__main__":
    main(prog_name="udpsa")
