"""Makes `python -m mcs_hybrid` run the `mcs-hybrid` command."""

from mcs_hybrid.cli import main

if __name__ == "__main__":
    main()
