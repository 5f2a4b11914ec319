"""`python -m apnea_edge` is the `apnea-edge` command."""

from apnea_edge.cli import main

if __name__ == "__main__":
    main()
